// Plain text only. Whatever a user or peer has written passes through `excerpt`, so it is one line and no more.
import { excerpt, formatInvite, type Site } from '../ocm/index.js';

export interface Letter {
  readonly subject: string;
  readonly text: string;
}

export interface Letterhead {
  readonly institution: string;
  readonly site: Site;
}

function letter({ institution, site }: Letterhead, subject: string, paragraphs: readonly (string | false)[]): Letter {
  const text = [...paragraphs.filter(Boolean), `-- \n${institution}\n${site.origin}`].join('\n\n');
  return { subject, text: `${text}\n` };
}

export function inviteLetter(head: Letterhead, inviter: string, token: string, expiresAt: Date): Letter {
  const { origin, server } = head.site;
  return letter(head, `${excerpt(inviter)} invites you to share files`, [
    `${excerpt(inviter)} of ${head.institution} invites you to become a contact, so that you can share files with each other from your own clouds.`,
    `To accept, open this link and choose your institution:\n${origin}/wayf?token=${token}`,
    `Or paste this invite into your own cloud:\n${formatInvite({ token, server })}`,
    `It works once, until ${expiresAt.toISOString().slice(0, 10)}. If you do not know the sender, ignore it.`,
  ]);
}

export function undeliveredLetter(head: Letterhead, invitee: string): Letter {
  return letter(head, `Your invite to ${excerpt(invitee)} was not delivered`, [
    `The mail with your invite could not be delivered to ${excerpt(invitee)}.`,
    `Check the address and invite them again, or make an invite without an address and pass its link on yourself:\n${head.site.origin}/contacts`,
  ]);
}

export interface Arrival {
  readonly action: string;
  readonly subject: string;
  readonly party: string;
  readonly detail: { readonly name: string; readonly verified?: boolean };
}

/** With `last`, it says that further mail is held back. */
export function arrivalLetter(head: Letterhead, { action, subject, party, detail }: Arrival, last: boolean): Letter {
  const [who, what] = [excerpt(party), `"${excerpt(detail.name)}"`];
  const pause = last && 'Much has arrived within an hour. What follows closely is on the pages, without a mail.';
  if (action === 'request.arrived') {
    return letter(head, `${who} asks you to share ${what}`, [
      `${who} asks you to share ${what}.`,
      `Answer here:\n${head.site.origin}/requests/${subject}`,
      pause,
    ]);
  }
  return letter(head, `${who} shared ${what} with you`, [
    `${who} shared ${what} with you.`,
    !detail.verified && 'The sender is unverified: no signature proves that this came from their server.',
    `See it here:\n${head.site.origin}/received/${subject}`,
    pause,
  ]);
}
