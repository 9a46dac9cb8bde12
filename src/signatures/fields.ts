// The two fields of RFC 9421. The library reads any form. The plain one, which every known peer writes, is read here,
// which is much cheaper, and a property test holds the two ways together.
import {
  type Dictionary,
  isInnerList,
  type Parameters,
  parseDictionary,
  serializeInnerList,
  serializeItem,
} from 'structured-headers';
import { excerpt } from '../ocm/index.js';
import { refusal } from './rules.js';

export const OCM_TAG = 'ocm';

/** One member of `Signature-Input`. */
export interface SignatureInput {
  readonly label: string;
  /** As they stand in the signature base: in quotes, and with their parameters. */
  readonly components: readonly string[];
  readonly parameters: Parameters;
  /** The value of `@signature-params`. */
  readonly text: string;
}

/** One signature, written as it would be serialised, with no escapes and no parameters on its components. */
const PLAIN_INPUT =
  /^([a-z][a-z\d]*)=(\(("@?[a-z-]+"(?: "@?[a-z-]+")*)\)((?:;[a-z]+=(?:[1-9]\d{0,14}|"[!#-:<-[\]-~]*"))*))$/;
const PLAIN_VALUE = /^([a-z][a-z\d]*)=:((?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?):$/;

/** Picks the OCM signature: by tag, as in the newest draft; else by label, as in the base draft. */
export function selectInput(header: string): SignatureInput | undefined {
  const plain = readPlainInput(header);
  if (plain && (plain.parameters.get('tag') ?? plain.label) === OCM_TAG) return plain;

  const inputs = [...parseHeader('Signature-Input', header)];
  const tagged = inputs.filter(([, [, parameters]]) => parameters.get('tag') === OCM_TAG);
  if (tagged.length > 1) throw refusal('more than one signature has tag="ocm"');
  const [label, input] = tagged[0] ?? inputs.find(([name, [, rest]]) => name === OCM_TAG && !rest.has('tag')) ?? [];
  if (label === undefined || input === undefined) return undefined;
  if (!isInnerList(input)) throw refusal('the Signature-Input header is malformed');
  const [items, parameters] = input;
  if (items.some(([name]) => typeof name !== 'string' || name !== name.toLowerCase() || name === '@signature-params')) {
    throw refusal('the signature covers a component with an invalid name');
  }
  return { label, components: items.map((item) => serializeItem(item)), parameters, text: serializeInnerList(input) };
}

function readPlainInput(header: string): SignatureInput | undefined {
  const [, label, text, names, list = ''] = PLAIN_INPUT.exec(header) ?? [];
  if (!label || !text || !names || names.includes('"@signature-params"')) return undefined;
  const parameters: Parameters = new Map();
  for (const pair of list.split(';').slice(1)) {
    const at = pair.indexOf('=');
    const name = pair.slice(0, at);
    if (parameters.has(name)) return undefined;
    parameters.set(name, pair[at + 1] === '"' ? pair.slice(at + 2, -1) : Number(pair.slice(at + 1)));
  }
  return { label, components: names.split(' '), parameters, text };
}

/** The member of `Signature` with this label. */
export function signatureValue(header: string | undefined, label: string): Uint8Array {
  const [, plainLabel, base64 = ''] = PLAIN_VALUE.exec(header ?? '') ?? [];
  if (plainLabel === label) return Buffer.from(base64, 'base64');
  const value = parseHeader('Signature', header).get(label)?.[0];
  if (value instanceof ArrayBuffer) return Buffer.from(value);
  throw refusal(`the Signature header holds no signature labelled ${excerpt(label)}`);
}

export function parseHeader(name: string, value: string | undefined): Dictionary {
  try {
    return parseDictionary(value ?? '');
  } catch {
    throw refusal(`the ${name} header is malformed`);
  }
}
