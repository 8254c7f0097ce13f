// Everything that writes: batches from Kinesis and Kafka, and the HTTP routes that change something.

import type { APIGatewayProxyEvent, KinesisStreamEvent } from 'aws-lambda';
import type { JobEvent } from '#aws/lambda';
import { flushQueue, ingestKafka, ingestRecords, type KafkaEvent, lambdaHandler, startHttp } from '#aws/lambda';
import { present } from '#core';

export const createHandler = (variables: NodeJS.ProcessEnv) =>
  lambdaHandler<KinesisStreamEvent | KafkaEvent | APIGatewayProxyEvent | JobEvent>(variables, async (instance) => {
    const { env, settings, reporter } = instance;
    const { engine, gateway } = await startHttp(
      instance,
      flushQueue(present(env.FILO_FLUSH_QUEUE_URL, 'FILO_FLUSH_QUEUE_URL')),
    );
    return (event, leftMs) => {
      if ('Records' in event) return ingestRecords(engine, settings.sources, reporter, event);
      if ('records' in event) return ingestKafka(engine, settings.sources, event);
      return 'job' in event ? gateway.runJob(event, leftMs()) : gateway.serve(event);
    };
  });

export const handler = createHandler(process.env);
