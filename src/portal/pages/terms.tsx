// The fields that several share forms have.
import { listContacts } from '../../invites/index.js';
import { isWritePart, type Permission, permission } from '../../ocm/index.js';
import { Choice, Choices, Field, VERBATIM } from '../look/forms.js';
import { capital, plain, RIGHTS } from '../look/words.js';
import type { UserVisit, Visit } from '../visit.js';
import { tickedRights, typed } from './input.js';

const MAX_SUGGESTIONS = 500;

/** Whether the form is showing again, with what was typed. */
export const isAgain = ({ form }: Visit) => form.size > 0;

/** What a form offers. The parts of `write` are offered only where one of them is already `given`. */
export function rightsFor(protocols: readonly string[], given: readonly Permission[] = []): Permission[] {
  return permission.options.filter((right) =>
    right === 'view' ? protocols.includes('webapp') : !isWritePart(right) || given.some(isWritePart),
  );
}

export function Rights({
  visit,
  offered,
  given,
}: {
  visit: Visit;
  offered: readonly Permission[];
  given: readonly Permission[];
}) {
  const ticked = isAgain(visit) ? tickedRights(visit) : given;
  return (
    <Choices legend="Rights">
      {offered.map((right) => (
        <Choice name={right} checked={ticked.includes(right)}>
          {RIGHTS[right]}
        </Choice>
      ))}
    </Choices>
  );
}

export function LastDay({ visit, given }: { visit: Visit; given?: string | null }) {
  const value = isAgain(visit) ? typed(visit, 'expires') : given?.slice(0, 10);
  return (
    <Field
      type="date"
      name="expires"
      label="Last day"
      hint="It ends at midnight, UTC. Leave it empty for no end."
      value={value}
    />
  );
}

export function Path({ visit }: { visit: Visit }) {
  const hint = 'Within your own files, such as projects/results';
  return <Field name="resource" label="Path" hint={hint} value={typed(visit, 'resource')} required {...VERBATIM} />;
}

export function Kind({ visit, types }: { visit: Visit; types: readonly string[] }) {
  const chosen = visit.form.get('type') ?? (types.includes('folder') ? 'folder' : types[0]);
  return (
    <Choices legend="Kind">
      {types.map((type) => (
        <Choice name="type" value={type} checked={type === chosen}>
          {capital(type)}
        </Choice>
      ))}
    </Choices>
  );
}

export async function recipientField(visit: UserVisit) {
  const { items } = await listContacts(visit.deps.db, { user: visit.login.user, limit: MAX_SUGGESTIONS });
  return (
    <>
      <Field
        name="with"
        label="Share with"
        hint="A contact, or an OCM address such as alice@cloud.example.org"
        value={typed(visit, 'with') || visit.c.req.query('with')}
        list="contacts"
        required
        {...VERBATIM}
      />
      <datalist id="contacts">
        {items.map(({ address, name }) => (
          <option value={address}>{plain(name)}</option>
        ))}
      </datalist>
    </>
  );
}
