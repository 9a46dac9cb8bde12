import { z } from 'zod';
import { parseAddress, parseServer, type Server, serverField } from './address.js';
import { boundedText, idText, parseAs } from './fields.js';
import { parseWebUrl } from './url.js';

export interface Invite {
  readonly token: string;
  readonly server: Server;
}

export function formatInvite({ token, server }: Invite): string {
  return Buffer.from(`${token}@${server}`).toString('base64url');
}

/** Reads an invite string in either base64 alphabet, padded or not, or an invite link. */
export function parseInvite(text: string): Invite | undefined {
  const link = parseWebUrl(text.trim());
  return link ? parseLink(link) : parseString(text.replace(/\s+/g, ''));
}

function parseLink(link: URL): Invite | undefined {
  const token = idText().safeParse(link.searchParams.get('token')).data;
  const server = parseServer(link.searchParams.get('providerDomain') ?? link.host);
  return token && server ? { token, server } : undefined;
}

function parseString(text: string): Invite | undefined {
  if (!/^[\w+/-]+={0,2}$/.test(text)) return undefined;
  const bytes = Buffer.from(text, 'base64');
  const decoded = bytes.toString();
  const address = bytes.equals(Buffer.from(decoded)) ? parseAddress(decoded) : undefined;
  return address && { token: address.user, server: address.server };
}

const optionalText = boundedText()
  .nullish()
  .transform((text) => text ?? '');

const party = z.object({ userID: idText(), email: optionalText, name: optionalText });
const acceptance = party.extend({ recipientProvider: serverField, token: idText() });

/** One side of an invite, as that side describes itself. */
export type InviteParty = z.output<typeof party>;
export type InviteAcceptance = z.output<typeof acceptance>;

export function readInviteAcceptance(body: unknown): InviteAcceptance {
  return parseAs(acceptance, body);
}

/** The inviter in the answer to an acceptance, if the answer names one. */
export function readInviter(body: unknown): InviteParty | undefined {
  return party.safeParse(body).data;
}
