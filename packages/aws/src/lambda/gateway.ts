import { GetObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import type { APIGatewayProxyEvent, APIGatewayProxyResult } from 'aws-lambda';
import type { Database } from '#core';
import { type LogStore, systemRuntime } from '#core/spi';
import { createApp, JOB_ROUTE, problem } from '#server';
import type { S3Chunks } from '../s3-chunks.ts';
import { OutOfTime, withDeadline } from './deadline.ts';
import type { JobEvent, Jobs } from './jobs.ts';
import { paceOf } from './pace.ts';
import { type Answer, answerOf, type Call, callOf, gatewayBody, requestOf } from './payload.ts';

const LINK_SECONDS = 300;
/** A poll holds a function while it waits, so it is kept short. */
const POLL_MS = 5000;

export interface GatewayParts {
  readonly db: Database;
  readonly scratch: S3Chunks;
  readonly jobs: Jobs;
  /** Missing where the function only reads, since a read may run twice. */
  readonly claims?: LogStore;
  readonly requestMs: number;
  readonly requestBytes: number;
  onError(error: unknown): void;
}

/** The HTTP routes behind API Gateway, which has checked the caller with IAM. */
export class Gateway {
  private readonly app: ReturnType<typeof createApp>;

  constructor(private readonly parts: GatewayParts) {
    const { db, onError, requestBytes } = parts;
    this.app = createApp(db, { admit: () => undefined, onError, requestBytes });
  }

  async serve(event: APIGatewayProxyEvent): Promise<APIGatewayProxyResult> {
    const answer = await this.answer(event).catch((error) => this.refusal(error));
    if (answer.key === undefined) return { statusCode: answer.status, headers: answer.headers, ...gatewayBody(answer) };
    const { client, bucket } = this.parts.scratch;
    const location = await getSignedUrl(client, new GetObjectCommand({ Bucket: bucket, Key: answer.key }), {
      expiresIn: LINK_SECONDS,
    });
    return { statusCode: 303, headers: { location }, body: '' };
  }

  runJob({ job }: JobEvent, ms: number): Promise<void> {
    return this.parts.jobs.run(job, this.parts.claims, async (call) =>
      this.run(call, ms, (await paceOf(call)) === 'reads').catch((error) => this.refusal(error)),
    );
  }

  private async answer(event: APIGatewayProxyEvent): Promise<Answer> {
    const { jobs, requestMs } = this.parts;
    const call = callOf(event);
    const untilMs = Date.now() + requestMs;
    const isPoll = call.route === JOB_ROUTE;
    const pace = await paceOf(call);
    if (!isPoll && pace === 'quick') return this.run(call);
    if (!isPoll && pace === 'reads') {
      const answer = await this.run(call, requestMs).catch((error) =>
        error instanceof OutOfTime ? undefined : Promise.reject(error),
      );
      if (answer) return answer;
    }
    const id = isPoll ? (event.pathParameters?.id ?? '') : await jobs.start(call);
    const answer = await jobs.wait(id, isPoll ? Math.min(untilMs, Date.now() + POLL_MS) : untilMs);
    // Relative, so that it holds under any stage or custom domain.
    const location = `${'../'.repeat(call.route.split('/').length - 3)}jobs/${id}`;
    const headers = { location, 'retry-after': '1', 'content-type': 'application/json' };
    return answer ?? { status: 202, headers, body: btoa(JSON.stringify({ id })) };
  }

  /** Only a read is abandoned at its deadline. A write would go on unseen, so it is told to stop and waited for. */
  private run(call: Call, ms?: number, onlyReads = true): Promise<Answer> {
    const work = async (signal?: AbortSignal): Promise<Answer> => {
      let cut: (error: unknown) => void = () => undefined;
      const failed = new Promise<never>((_, reject) => {
        cut = reject;
      });
      if (onlyReads) signal?.addEventListener('abort', () => cut(signal.reason));
      const response = await Promise.race([failed, this.app(requestOf(call, signal), { cut })]);
      return answerOf(response, this.parts.scratch, `results/${systemRuntime.newId()}`, failed);
    };
    return ms === undefined ? work() : withDeadline(ms, work);
  }

  private refusal(error: unknown): Promise<Answer> {
    const response = problem(error);
    if (response.status >= 500) this.parts.onError(error);
    return answerOf(response, this.parts.scratch, '');
  }
}
