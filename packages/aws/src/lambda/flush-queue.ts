// A function keeps no timer between calls, so a delayed SQS message wakes the flush function when work is due.
import { SendMessageCommand, SQSClient } from '@aws-sdk/client-sqs';
import type { WakeUp } from '#core/spi';
import { clientConfig, failAs } from '../clients.ts';

/** SQS delays a message no longer. One that comes early is sent again. */
const LONGEST_DELAY_SECONDS = 900;

export function flushQueue(QueueUrl: string): (wakeUp: WakeUp) => Promise<void> {
  const client = new SQSClient({ ...clientConfig(5000), useQueueUrlAsEndpoint: false });
  return async (wakeUp) => {
    const DelaySeconds = Math.min(Math.ceil(wakeUp.afterMs / 1000), LONGEST_DELAY_SECONDS);
    await client
      .send(new SendMessageCommand({ QueueUrl, MessageBody: JSON.stringify(wakeUp), DelaySeconds }))
      .catch(failAs('the flush queue'));
  };
}
