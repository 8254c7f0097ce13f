// Everything that reads: the HTTP routes, as coordinator, and their tasks, as worker. Its role cannot change the data.
import type { APIGatewayProxyEvent } from 'aws-lambda';
import { withDeadline } from '../../packages/aws/src/lambda/deadline.ts';
import { lambdaHandler } from '../../packages/aws/src/lambda/handler.ts';
import { startHttp } from '../../packages/aws/src/lambda/http-function.ts';
import type { JobEvent } from '../../packages/aws/src/lambda/jobs.ts';
import { answerTask, type TaskEvent } from '../../packages/aws/src/lambda/workers.ts';

export const createHandler = (variables: NodeJS.ProcessEnv) =>
  lambdaHandler<APIGatewayProxyEvent | TaskEvent | JobEvent>(variables, async (instance) => {
    const { engine, gateway, scratch } = await startHttp(instance);
    return (event, leftMs) => {
      if ('task' in event) return withDeadline(leftMs(), (signal) => answerTask(engine, scratch, event, signal));
      return 'job' in event ? gateway.runJob(event, leftMs()) : gateway.serve(event);
    };
  });

export const handler = createHandler(process.env);
