// What the functions and the construct import.

export { withDeadline } from './deadline.ts';
export { flushQueue } from './flush-queue.ts';
export { lambdaHandler } from './handler.ts';
export { startHttp } from './http-function.ts';
export type { JobEvent } from './jobs.ts';
export { ingestKafka, type KafkaEvent } from './kafka-batch.ts';
export { ingestRecords } from './kinesis-batch.ts';
export { type AlarmedMetric, METRIC_NAMESPACE } from './report.ts';
export { answerTask, type TaskEvent } from './workers.ts';
