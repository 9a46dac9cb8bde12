import { type ConnectionConfig, type Session, shareKeyLock } from '../database/index.js';
import { createVault } from '../keys/index.js';
import { Problem } from '../ocm/index.js';

/** Keeps the secret key from being changed under a server, and shuts the server out if it was while they were apart. */
export function keyGuard(secretKey: string): ConnectionConfig['guard'] {
  let fittedAtStart: boolean | undefined;
  let opened: string | undefined;
  return async (session, scope) => {
    if (!(await shareKeyLock(session, scope))) throw new Problem('unavailable', 'OCM_SECRET_KEY is being changed');
    // The start reports a key that is wrong from the beginning.
    if (fittedAtStart === undefined) fittedAtStart = await keyFits(session, secretKey);
    else if (fittedAtStart) {
      const sealed = await someSealedKey(session);
      if (sealed !== opened && !(await opens(secretKey, sealed)))
        throw new Problem(
          'unavailable',
          'OCM_SECRET_KEY does not fit this database any more; restart with the new one',
        );
      opened = sealed;
    }
  };
}

/** Any key fits a database in which nothing is encrypted yet. */
export async function keyFits(session: Session, secretKey: string): Promise<boolean> {
  const hasKeys = (await session.query("select where to_regclass('keys') is not null")).rowCount === 1;
  return !hasKeys || opens(secretKey, await someSealedKey(session));
}

async function someSealedKey(session: Session): Promise<string | undefined> {
  const query = "select private_key_sealed as sealed from keys where private_key_sealed <> '' limit 1";
  return (await session.query<{ sealed: string }>(query)).rows[0]?.sealed;
}

async function opens(secretKey: string, sealed: string | undefined): Promise<boolean> {
  return (
    sealed === undefined ||
    createVault(secretKey)
      .open(sealed)
      .then(
        () => true,
        () => false,
      )
  );
}
