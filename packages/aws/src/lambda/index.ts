// What the functions import. They are bundled, so this may use packages that are not installed with Filo.

export { withDeadline } from './deadline.ts';
export { flushQueue } from './flush-queue.ts';
export { lambdaHandler } from './handler.ts';
export { startHttp } from './http-function.ts';
export type { JobEvent } from './jobs.ts';
export { ingestKafka, type KafkaEvent } from './kafka-batch.ts';
export { ingestRecords } from './kinesis-batch.ts';
export { answerTask, type TaskEvent } from './workers.ts';
