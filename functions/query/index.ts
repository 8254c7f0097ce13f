// Everything that reads: the HTTP routes, as coordinator, and their tasks, as worker. Its role cannot change the data.
import type { APIGatewayProxyEvent } from 'aws-lambda';
import { answerTask, type JobEvent, lambdaHandler, startHttp, type TaskEvent, withDeadline } from '#aws/lambda';

export const createHandler = (variables: NodeJS.ProcessEnv) =>
  lambdaHandler<APIGatewayProxyEvent | TaskEvent | JobEvent>(variables, async (instance) => {
    const { engine, gateway, scratch } = await startHttp(instance);
    return (event, leftMs) => {
      if ('task' in event) return withDeadline(leftMs(), (signal) => answerTask(engine, scratch, event, signal));
      return 'job' in event ? gateway.runJob(event, leftMs()) : gateway.serve(event);
    };
  });

export const handler = createHandler(process.env);
