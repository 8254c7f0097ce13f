// Connects Kinesis streams and Kafka topics to the ingest function.
import { Fn } from 'aws-cdk-lib';
import type { IStream } from 'aws-cdk-lib/aws-kinesis';
import { type Function as LambdaFunction, StartingPosition } from 'aws-cdk-lib/aws-lambda';
import {
  KinesisEventSource,
  ManagedKafkaEventSource,
  SelfManagedKafkaEventSource,
  type SelfManagedKafkaEventSourceProps,
} from 'aws-cdk-lib/aws-lambda-event-sources';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import type { Settings } from '#core';
import { allowNetwork } from './filo-function.ts';
import { allow } from './storage.ts';

export interface MskSource {
  readonly clusterArn: string;
  readonly topics: readonly string[];
  /** For SASL/SCRAM. Without it, the ingest function's role signs in. */
  readonly secret?: ISecret;
}

/** Lambda's own pollers connect to the brokers, in the network and with the secrets that are given here. */
export interface KafkaSource
  extends Pick<
    SelfManagedKafkaEventSourceProps,
    'secret' | 'authenticationMethod' | 'rootCACertificate' | 'vpc' | 'vpcSubnets' | 'securityGroup'
  > {
  readonly brokers: readonly string[];
  readonly topics: readonly string[];
}

export type Sources = Readonly<Record<string, IStream | KafkaSource | MskSource>>;

const FROM_THE_START = { startingPosition: StartingPosition.TRIM_HORIZON, batchSize: 10_000 };

function allowMsk(fn: LambdaFunction, { clusterArn, topics }: MskSource): void {
  const inCluster = (kind: string, name: string): string =>
    `${Fn.join(`:${kind}/`, Fn.split(':cluster/', clusterArn))}/${name}`;
  const actions = [
    'Connect',
    'DescribeClusterDynamicConfiguration',
    'DescribeGroup',
    'AlterGroup',
    'DescribeTopic',
    'ReadData',
  ];
  // Lambda names the group after the trigger, which does not exist yet.
  const resources = [clusterArn, inCluster('group', '*'), ...topics.map((topic) => inCluster('topic', topic))];
  const named = actions.map((action) => `kafka-cluster:${action}`);
  allow(fn, named, ...resources);
}

/** A fault is retried until it passes, so no record is given up. Offsets need each shard taken in order. */
export function addTriggers(fn: LambdaFunction, source: Sources[string]): void {
  if ('streamArn' in source) {
    const inOrder = { parallelizationFactor: 1, bisectBatchOnError: true, reportBatchItemFailures: true };
    fn.addEventSource(new KinesisEventSource(source, { ...FROM_THE_START, ...inOrder }));
  } else if ('clusterArn' in source) {
    if (!source.secret) allowMsk(fn, source);
    for (const topic of source.topics)
      fn.addEventSource(new ManagedKafkaEventSource({ ...source, ...FROM_THE_START, topic }));
  } else {
    if (source.vpc) allowNetwork(fn);
    const props = { ...source, ...FROM_THE_START, bootstrapServers: [...source.brokers] };
    for (const topic of source.topics) fn.addEventSource(new SelfManagedKafkaEventSource({ ...props, topic }));
  }
}

/** The sources as the functions' settings declare them. An event is matched to one by its stream or topic. */
export function declarationsOf(sources: Sources): Settings['sources'] {
  const read = Object.values(sources).flatMap((source) => ('streamArn' in source ? source.streamArn : source.topics));
  if (new Set(read).size < read.length)
    throw new Error('two sources name one stream or topic; bind both datasets to one source');
  const declare = (source: Sources[string]): Settings['sources'][string] => {
    if ('streamArn' in source) return { kinesis: source.streamArn };
    const brokers = 'clusterArn' in source ? [source.clusterArn] : [...source.brokers];
    return { kafka: { brokers, topics: [...source.topics] } };
  };
  return Object.fromEntries(Object.entries(sources).map(([name, source]) => [name, declare(source)]));
}
