import type { Logger } from 'pino';
import { tokenServerMigrations } from '../../db/index.js';
import { Keyring } from '../keys/index.js';
import type { Clock, Site } from '../ocm/index.js';
import { baseApp, type RunningServer, type ServiceSettings, startService } from '../server/index.js';
import { createGrants } from './grants.js';
import { tokenServerRoutes } from './routes.js';

export { INTEGRATION_PATH } from './routes.js';

/** Starts a Token Server for the front door at `frontDoor`. Its key is its own, but has an id on the front door's origin. */
export function startTokenServer(
  settings: ServiceSettings,
  frontDoor: Site,
  log: Logger,
  clock: Clock = () => new Date(),
): Promise<RunningServer> {
  return startService(
    { settings, log, clock, migrations: tokenServerMigrations, listenSetting: '--listen' },
    async (parts) => {
      const { db, vault } = parts;
      const keyring = await Keyring.open({
        db,
        vault,
        site: frontDoor,
        clock,
        alg: settings.signingAlgorithm,
        purposes: ['signing'],
      });
      const routes = tokenServerRoutes({
        ...settings,
        ...parts,
        frontDoor,
        clock,
        keyring,
        grants: createGrants(db, vault),
      });
      return { app: baseApp({ ...parts, log, clock, settings }, [routes]) };
    },
  );
}
