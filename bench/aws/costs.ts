import { formatRecords } from '#cli';
import { METRICS } from '#core/spi';
import type { Streaming } from './calls.ts';
import type { Traffic } from './services.ts';

/** List prices in us-east-1, in dollars. */
const PRICE = {
  writeUnit: 0.625e-6,
  readUnit: 0.125e-6,
  s3Put: 5e-6,
  s3Get: 0.4e-6,
  lambdaCall: 0.2e-6,
  gigabyteSecond: 0.0000167,
  shardHour: 0.015,
  kinesisPutUnit: 0.014e-6,
  alarms: 7 * 0.1,
  metric: 0.3,
  logByte: 0.5e-9,
};

const MONTH_SECONDS = 730 * 3600;
const GIGABYTES = 2;
/** The emulators answer at once, so AWS's usual delay is added for each call. */
const [DYNAMO_MS, S3_MS] = [8, 40];
/** Compaction is taken to cost twice what the flushes do. */
const MAINTENANCE = 3;
/** Three that alarms watch, and of the engine's own those that a sweep sends, or all. */
const [IDLE_METRICS, BUSY_METRICS] = [3 + 4, 3 + Object.keys(METRICS).length];
/** An allowance for a call's embedded metrics and Lambda's own lines. */
const LOG_BYTES = 2000;

function costOf(seen: Traffic, calls: number) {
  const ms = seen.ms + DYNAMO_MS * (seen.dynamoReads + seen.dynamoWrites) + S3_MS * (seen.s3Puts + seen.s3Gets / 16);
  return {
    Lambda: calls * (PRICE.lambdaCall + (ms / 1000) * GIGABYTES * PRICE.gigabyteSecond),
    // Vacuum later reads and deletes each entry, which costs as much again.
    DynamoDB: calls * (2 * seen.writeUnits * PRICE.writeUnit + (seen.readUnits + seen.writeUnits / 2) * PRICE.readUnit),
    S3: calls * (seen.s3Puts * PRICE.s3Put + seen.s3Gets * PRICE.s3Get),
  };
}

function month(rowsPerSecond: number, { rows, bytes, batch, flush }: Streaming) {
  const shards = Math.max(1, Math.ceil(rowsPerSecond / rows));
  const batches = (rowsPerSecond / rows) * MONTH_SECONDS;
  const sweep = {
    ...batch,
    ms: 20,
    dynamoReads: 2,
    dynamoWrites: 0,
    readUnits: 2,
    writeUnits: 0,
    s3Gets: 0,
    s3Puts: 1,
  };
  // Each shard's function also reads the commits of the others.
  const catchingUp = { ...batch, readUnits: batch.readUnits + ((shards - 1) * batch.writeUnits) / 4 };
  const parts = [
    costOf(catchingUp, batches),
    costOf(flush, (MAINTENANCE * batches) / 60),
    costOf(sweep, MONTH_SECONDS / 300),
  ];
  const total = (service: 'Lambda' | 'DynamoDB' | 'S3'): number => parts.reduce((all, part) => all + part[service], 0);
  const costs = {
    Kinesis: shards * 730 * PRICE.shardHour + batches * (bytes / 25_000) * 1.25 * PRICE.kinesisPutUnit,
    Lambda: total('Lambda'),
    DynamoDB: total('DynamoDB'),
    S3: total('S3'),
    CloudWatch:
      PRICE.alarms +
      (rowsPerSecond > 0 ? BUSY_METRICS : IDLE_METRICS) * PRICE.metric +
      batches * LOG_BYTES * PRICE.logByte,
  };
  const dollars = Object.entries({ ...costs, total: Object.values(costs).reduce((a, b) => a + b) });
  return {
    'rows a second': rowsPerSecond,
    shards,
    ...Object.fromEntries(dollars.map(([name, cost]) => [name, Math.round(cost)])),
  };
}

/** A month of ingest, worked out from the measured calls. Storage and queries come on top. */
export function printCosts(light: Streaming, heavy: Streaming): void {
  console.log(`\nDollars a month\n\n${formatRecords([month(0, light), month(1000, light), month(100_000, heavy)])}`);
}
