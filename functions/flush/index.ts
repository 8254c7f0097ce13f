// Maintenance: a message from the flush queue wakes it for one dataset, and a schedule makes it look at all.
import type { ScheduledEvent, SQSEvent } from 'aws-lambda';
import { flushQueue, lambdaHandler } from '#aws/lambda';
import { hasCode, present } from '#core';

/** No step begins with less time than this left. The rest goes back on the queue. */
const STEP_MS = 7 * 60_000;

export const createHandler = (variables: NodeJS.ProcessEnv) =>
  lambdaHandler<SQSEvent | ScheduledEvent>(variables, async ({ env, reporter, startEngine }) => {
    const engine = await startEngine({ alarm: flushQueue(present(env.FILO_FLUSH_QUEUE_URL, 'FILO_FLUSH_QUEUE_URL')) });
    return async (event, leftMs) => {
      if (!('Records' in event))
        return reporter.metric('MemtableAge', (await engine.withServices(({ wakeUps }) => wakeUps.sweep())) / 1000);
      for (const { body } of event.Records) {
        await engine
          .withServices(({ wakeUps }) => wakeUps.answer(JSON.parse(body), () => leftMs() < STEP_MS))
          // The dataset was dropped meanwhile.
          .catch((error) => hasCode(error, 'not_found') || Promise.reject(error));
      }
    };
  });

export const handler = createHandler(process.env);
