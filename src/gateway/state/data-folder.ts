import { createHash } from 'node:crypto';
import { realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { Problem, parseJsonIfAny } from '../../ocm/index.js';
import { generateSigningKey, type RecordStore, type Share } from '../../protocol-server/index.js';
import { makePrivateFolder, readIfAny, removeDurably, writeDurably } from '../files/durable.js';

/** Covers everything in the folder. A release that changes any of it must still read this one. */
const FORMAT = 1;

export async function openDataFolder(given: string) {
  const path = await realpath(given);
  const marker = await kept(join(path, 'gateway.json'), () => `${JSON.stringify({ format: FORMAT })}\n`);
  if (!z.object({ format: z.literal(FORMAT) }).safeParse(parseJsonIfAny(Buffer.from(marker))).success) {
    throw new Problem('unavailable', `${path} is not in format ${FORMAT}; use the later release that wrote it`);
  }
  const part = async (name: string) => {
    await makePrivateFolder(join(path, name));
    return join(path, name);
  };
  return {
    path,
    signingKey: await kept(join(path, 'signing-key.pem'), generateSigningKey),
    hostKey: (make: () => string) => kept(join(path, 'ssh-host-key'), make),
    records: await part('records'),
    properties: await part('properties'),
    locks: await part('locks'),
    uploads: await part('uploads'),
  };
}

async function kept(path: string, make: () => string): Promise<string> {
  const found = await readIfAny(path);
  if (found !== undefined) return found;
  const made = make();
  await writeDurably(path, made);
  return made;
}

/** A file name that stands for any text. */
export function nameFor(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

/** One file for each record. */
export function recordsIn(folder: string): RecordStore {
  const fileOf = (key: string) => join(folder, `${nameFor(key)}.json`);
  return {
    get: async (key): Promise<Share | null> => JSON.parse((await readIfAny(fileOf(key))) ?? 'null'),
    set: (key, record) => writeDurably(fileOf(key), JSON.stringify(record)),
    delete: (key) => removeDurably(fileOf(key)),
  };
}
