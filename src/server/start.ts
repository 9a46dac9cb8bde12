import type { Logger } from 'pino';
import { migrations } from '../../db/index.js';
import { apiRoutes } from '../api/index.js';
import { createDirectorySweep } from '../directory-services/index.js';
import { isWeakToken, settingsFindings } from '../doctor/index.js';
import { federationRoutes } from '../federation/index.js';
import { Keyring } from '../keys/index.js';
import { createLoginSweep } from '../logins/index.js';
import { mailJobs, mailListener } from '../mail/index.js';
import type { Clock } from '../ocm/index.js';
import { Outbox } from '../outbox/index.js';
import { farewellJobs } from '../parties/index.js';
import type { Deps } from '../peers/index.js';
import { portalRoutes } from '../portal/index.js';
import { receivedJobs, sweepReceived } from '../received/index.js';
import { relayRoutes } from '../relay/index.js';
import { requestJobs } from '../share-requests/index.js';
import { createPublicUrlBackfill, denyJobs, retryPairingJobs, shareJobs, sweepShares } from '../shares/index.js';
import { createMetrics, createPruner } from '../upkeep/index.js';
import { webhookJobs, webhookListeners } from '../webhooks/index.js';
import { baseApp } from './app.js';
import { keptSecret, writeFolderFile } from './data-folder.js';
import { GRACE_MS, type RunningServer, startService } from './service.js';
import type { Settings } from './settings.js';
import { startSweeper } from './sweeper.js';

/** Starts a whole front door. */
export function startServer(settings: Settings, log: Logger, clock: Clock = () => new Date()): Promise<RunningServer> {
  return startService({ settings, log, clock, migrations, listenSetting: 'OCM_LISTEN' }, async (parts) => {
    const { db, vault } = parts;
    const { site, trust, stringsOnly, pages, mail, webhooks } = settings;
    const adminToken = settings.adminToken ?? keptSecret(settings.dataFolder, 'admin-token');
    const keyring = await Keyring.open({
      db,
      vault,
      site,
      clock,
      alg: settings.signingAlgorithm,
      purposes: ['signing', 'cavage'],
    });
    const outbox = new Outbox(db, log);
    const listeners = [...(mail ? [mailListener] : []), ...webhookListeners(webhooks)];
    const deps: Deps = {
      ...parts,
      site,
      trust,
      stringsOnly,
      clock,
      keyring,
      outbox,
      actor: 'system',
      listeners,
      hasWeakAdminToken: isWeakToken(adminToken),
    };
    for (const { message, advice } of await settingsFindings(deps)) log.warn(`${message}; ${advice}`);
    // A read-only database must not stop the start.
    await retryPairingJobs(deps).catch((err: unknown) => log.warn({ err }, 'cannot make waiting messages due'));
    const metrics = createMetrics(deps);
    const routes = [
      federationRoutes(deps),
      apiRoutes(deps, adminToken, metrics),
      relayRoutes(deps),
      portalRoutes(deps, pages),
    ];

    const begin = (url: string) => {
      if (!settings.databaseUrl) writeFolderFile(settings.dataFolder, 'url', url);
      const cutOff = new AbortController();
      outbox.start({
        ...shareJobs(deps),
        ...denyJobs(deps),
        ...receivedJobs(deps),
        ...requestJobs(deps),
        ...farewellJobs(deps),
        ...webhookJobs(deps, webhooks),
        ...mailJobs(deps, { settings: mail, institution: pages.institution, stopping: cutOff.signal }),
      });
      const stopSweeper = startSweeper(deps, log, [
        createPublicUrlBackfill(),
        sweepShares,
        sweepReceived,
        createPruner(settings.retention),
        createLoginSweep(),
      ]);
      // Apart from the others, which must not wait for the network.
      const stopRefresher = startSweeper(deps, log, [createDirectorySweep(pages.directoryServices, log)]);
      return async () => {
        const late = setTimeout(() => cutOff.abort(), GRACE_MS);
        await Promise.all([outbox.stop(), stopSweeper(), stopRefresher()]);
        clearTimeout(late);
      };
    };
    return { app: baseApp({ ...parts, log, clock, settings, observe: metrics.observe }, routes), begin };
  });
}
