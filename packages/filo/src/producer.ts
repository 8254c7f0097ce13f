import type { Producer } from '#core';

/** `stream` is a name or an ARN. Credentials and the region come from where the AWS SDK finds them. */
export async function openProducer(stream: string): Promise<Producer> {
  const { KinesisProducer } = await import('#aws/kinesis-producer');
  return new KinesisProducer(stream);
}
