import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import {
  defaultShareName,
  nameText,
  Problem,
  type ProtocolName,
  pastedAddressField,
  protocolName,
} from '../../ocm/index.js';
import type { PairingRow } from '../../pairings/index.js';
import { createShare, type ShareInput } from '../../shares/index.js';
import { Choice, Choices, Field, Form } from '../look/forms.js';
import { done, type Fault, page } from '../look/layout.js';
import { Back, Row } from '../look/parts.js';
import { href, WAYS, waysOf } from '../look/words.js';
import type { UserVisit } from '../visit.js';
import { orAgain } from './failure.js';
import { read, readLastDay, readPath, readRights, typed } from './input.js';
import { requireAmong, selfServicePairings } from './own.js';
import { isAgain, Kind, LastDay, Path, Rights, recipientField, rightsFor } from './terms.js';

const FRAME = { title: 'New share', section: '/shares', narrow: true } as const;

const protocolsOf = ({ protocols }: PairingRow): ProtocolName[] =>
  protocolName.options.filter((name) => protocols[name]);

export async function newSharePage(visit: UserVisit): Promise<Response> {
  const pairings = await selfServicePairings(visit);
  const [first, second] = pairings;
  if (!first) throw new Problem('forbidden', "shares are started in your institution's storage service, not here");
  const asked = visit.c.req.query('pairing') ?? (second ? undefined : first.name);
  if (asked !== undefined) return shareForm(visit, requireAmong(pairings, asked));
  return page(
    visit,
    FRAME,
    <>
      <Back to="/shares">Shared by me</Back>
      <h1>Choose where to share from</h1>
      <ul class="rows">
        {pairings.map((pairing) => (
          <Row icon={pairing.protocols.webapp ? 'app' : 'folder'}>
            <a href={href('/shares/new', { pairing: pairing.name, with: visit.c.req.query('with') })}>{pairing.name}</a>
            <p>{waysOf(protocolsOf(pairing))}</p>
          </Row>
        ))}
      </ul>
    </>,
  );
}

export async function startShare(visit: UserVisit): Promise<Response> {
  const pairing = requireAmong(await selfServicePairings(visit), typed(visit, 'pairing'));
  const start = async () => {
    // A double click makes one share.
    const key = `page ${visit.login.user} ${read('The form', z.uuid('is out of date'), typed(visit, 'once'))}`;
    const { providerId } = await createShare(visit.deps, readShare(visit, pairing), key);
    return done(visit, `/shares/${providerId}`, 'shared');
  };
  return orAgain(visit, start, (fault) => shareForm(visit, pairing, fault));
}

/** Only protocols and types that this pairing has, so that no part of the share can fall to another. */
function readShare(visit: UserVisit, pairing: PairingRow): ShareInput {
  const { form, login } = visit;
  const shareWith = read('Share with', pastedAddressField, visit.form.get('with') ?? '');
  const resource = readPath(visit);
  const offered = protocolsOf(pairing);
  const protocols = offered.length === 1 ? offered : offered.filter((protocol) => form.has(protocol));
  if (protocols.length === 0) throw new Problem('invalid_request', 'Opens as: choose at least one way');
  return {
    owner: login.user,
    shareWith,
    name: read('Name', nameText, typed(visit, 'name') || defaultShareName(resource)),
    resourceType: read('Kind', z.enum(pairing.resource_types, 'choose one'), form.get('type')),
    resource,
    permissions: readRights(visit),
    protocols,
    shareType: form.has('group') ? 'group' : 'user',
    expiresAt: readLastDay(visit),
    pairing: pairing.name,
    requireMfa: form.has('mfa'),
  };
}

async function shareForm(visit: UserVisit, pairing: PairingRow, fault?: Fault): Promise<Response> {
  const { form } = visit;
  const protocols = protocolsOf(pairing);
  return page(
    visit,
    { ...FRAME, fault },
    <>
      <Back to="/shares">Shared by me</Back>
      <Form visit={visit} action="/shares/new" hidden={{ pairing: pairing.name, once: randomUUID() }} class="card">
        <h1>New share</h1>
        {await recipientField(visit)}
        <Path visit={visit} />
        <Kind visit={visit} types={pairing.resource_types} />
        <Field
          name="name"
          label="Name (optional)"
          hint="What the recipient sees; by default the end of the path"
          value={typed(visit, 'name')}
        />
        {protocols.length > 1 && (
          <Choices legend="Opens as">
            {protocols.map((protocol, index) => (
              <Choice name={protocol} checked={isAgain(visit) ? form.has(protocol) : index === 0}>
                {WAYS[protocol]}
              </Choice>
            ))}
          </Choices>
        )}
        <Rights visit={visit} offered={rightsFor(protocols)} given={['read']} />
        <LastDay visit={visit} />
        <Choices legend="The recipient">
          <Choice name="group" checked={form.has('group')}>
            Is a group
          </Choice>
          <Choice name="mfa" checked={form.has('mfa')}>
            Must give a second factor
          </Choice>
        </Choices>
        <button type="submit" class="primary">
          Share
        </button>
      </Form>
    </>,
  );
}
