// A dataset is published as an Iceberg table when asked, and, with the option `publish`, after each flush.

import { requireLake } from '../../storage/lake.ts';
import type { DatasetLog } from '../../table/log/dataset-log.ts';
import type { Published } from '../calls.ts';
import type { Feature } from '../feature.ts';
import { Publisher } from './publish.ts';

export const iceberg: Feature = {
  start({ env, tables, scheduler, lake }) {
    const publisher = new Publisher(env, tables, lake);
    const publish = (log: DatasetLog): Promise<Published> => {
      requireLake(lake, env.settings);
      return scheduler.withFlush(log, async (flush) => {
        await flush();
        // The flush may have made maintenance due, even if publishing fails.
        await scheduler.changed(log);
        return publisher.run(log);
      });
    };
    return { tasks: [publisher], calls: { publish } };
  },
};
