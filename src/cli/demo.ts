import type { Command } from 'commander';
import { stopRequested } from './signals.js';
import { verb } from './verbs.js';

export function addDemoCommand(program: Command): void {
  verb(program, 'demo', 'watch two institutions share a folder, all on this machine', 'demo', 'demo --keep')
    .option('--keep', 'leave all running until Ctrl-C, and print how to go on')
    .action(async ({ keep }: { keep?: boolean }) => {
      // When a reader such as `head` leaves, other commands exit at once. This one has databases to stop first.
      const unheard = new Promise((resolve) => process.stdout.removeAllListeners('error').on('error', resolve));
      const stopping = Promise.race([stopRequested(), unheard]);
      const [{ withStage }, { tellStory, tellHowToGoOn }] = await Promise.all([
        import('./demo-stage.js'),
        import('./demo-story.js'),
      ]);
      console.log('Starting two front doors, each with its own PostgreSQL, and a gateway ...');
      await withStage(async (stage) => {
        const finished = await Promise.race([stopping.then(() => false), tellStory(stage).then(() => true)]);
        if (!finished) throw new Error('the demo was interrupted');
        if (!keep) return;
        tellHowToGoOn(stage);
        await stopping;
      });
      console.log('\nAll is stopped, and its files are removed.');
    });
}
