import { nameText, Problem } from '../ocm/index.js';
import { userIdField, userInput } from '../users/index.js';

const MAX_GROUPS = 1000;

type Claims = Readonly<Record<string, unknown>>;

/** Which claims say what. */
export interface ClaimNames {
  readonly id: string;
  readonly name: string;
  readonly email: string;
  readonly groups?: string;
  /** A second factor was given if this claim holds one of these values. */
  readonly mfa?: { readonly claim: string; readonly values: readonly string[] };
}

/** What the provider says about someone. */
export interface Person {
  readonly id: string;
  readonly name?: string;
  readonly email?: string;
  /** Undefined where groups are not taken from the provider, or where it has left them out. */
  readonly groups?: readonly string[];
  readonly mfa: boolean;
}

/** `userInfo` fills gaps. Only the ID token describes this very sign-in, so only it can vouch for a second factor. */
export function readPerson(names: ClaimNames, idToken: Claims, userInfo: Claims): Person {
  const from = (name: string) => (valuesOf(idToken, name).length > 0 ? idToken : userInfo);
  const all = (name: string) => valuesOf(from(name), name);
  const unconfirmed = (name: string) =>
    name === 'email' && [idToken, userInfo].some((claims) => String(claims.email_verified) === 'false');

  const ids = all(names.id);
  const id = ids.length === 1 ? userIdField.safeParse(ids[0]).data : undefined;
  if (!id) throw new Problem('forbidden', `the provider gave no usable "${names.id}" for you; tell your help desk`);
  if (unconfirmed(names.id)) throw new Problem('forbidden', 'confirm your e-mail address at the provider first');
  const { groups, mfa } = names;
  const groupIds =
    groups === undefined ||
    (all(groups).length === 0 && [idToken, userInfo].some((claims) => isLeftOut(claims, groups)))
      ? undefined
      : all(groups).filter((name) => userIdField.safeParse(name).success);
  if (groupIds && groupIds.length > MAX_GROUPS) {
    throw new Problem('forbidden', `the provider names more than ${MAX_GROUPS} groups for you; tell your help desk`);
  }
  return {
    id,
    name: nameText.safeParse(all(names.name)[0]).data,
    email: (!unconfirmed(names.email) && userInput.shape.email.safeParse(all(names.email)[0]).data) || undefined,
    groups: groupIds && [...new Set(groupIds)],
    mfa: mfa !== undefined && valuesOf(idToken, mfa.claim).some((value) => mfa.values.includes(value)),
  };
}

/** Whether the ID token alone says who this is, and in which groups. A name and an e-mail address are optional. */
export function isComplete({ id, groups }: ClaimNames, idToken: Claims): boolean {
  const hasId = valuesOf(idToken, id).length > 0 && (id !== 'email' || 'email_verified' in idToken);
  return hasId && (groups === undefined || claimOf(idToken, groups) !== undefined || isLeftOut(idToken, groups));
}

/** Above 200 groups, Entra ID sends only a pointer to them, as a distributed claim. That does not mean "no groups". */
function isLeftOut(claims: Claims, name: string): boolean {
  return member(claims._claim_names, name) !== undefined || (name === 'groups' && String(claims.hasgroups) === 'true');
}

function member(holder: unknown, key: string): unknown {
  return typeof holder === 'object' && holder !== null ? new Map(Object.entries(holder)).get(key) : undefined;
}

/** A name with dots may also lead into nested objects. */
function claimOf(claims: Claims, name: string): unknown {
  return member(claims, name) ?? name.split('.').reduce(member, claims);
}

/** A claim's one or many values, as text that can be stored. */
function valuesOf(claims: Claims, name: string): string[] {
  return [claimOf(claims, name)]
    .flat()
    .filter((value) => typeof value === 'string' || typeof value === 'boolean' || Number.isSafeInteger(value))
    .map(String)
    .filter((text) => !/[\0\p{Surrogate}]/u.test(text));
}
