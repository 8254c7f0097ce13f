import { Duration, Stack } from 'aws-cdk-lib';
import { type Alarm, ComparisonOperator, Metric, TreatMissingData } from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { PolicyStatement, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { Construct } from 'constructs';
import { type AlarmedMetric, METRIC_NAMESPACE } from '#aws/metrics';
import type { FunctionName } from './bundle.ts';

const PERIOD = Duration.minutes(5);

export interface Watched {
  readonly deployment: string;
  readonly functions: Record<FunctionName, IFunction>;
  readonly flushAfterMs: number;
}

export class Alarms extends Construct {
  readonly topic: Topic;
  readonly all: Alarm[] = [];

  constructor(scope: Construct, id: string, { deployment, functions, flushAfterMs }: Watched) {
    super(scope, id);
    this.topic = new Topic(this, 'Topic', { enforceSSL: true });
    this.topic.addToResourcePolicy(
      new PolicyStatement({
        principals: [new ServicePrincipal('cloudwatch.amazonaws.com')],
        actions: ['sns:Publish'],
        resources: [this.topic.topicArn],
        conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(this).account } },
      }),
    );
    const own = (metricName: AlarmedMetric, statistic: string): Metric =>
      new Metric({
        namespace: METRIC_NAMESPACE,
        metricName,
        statistic,
        period: PERIOD,
        dimensionsMap: { Deployment: deployment },
      });
    const iteratorAge = functions.ingest.metric('IteratorAge', { statistic: 'Maximum', period: PERIOD });
    this.add(
      'IteratorAge',
      iteratorAge,
      300_000,
      'Ingest is over five minutes behind a stream. Records that expire there are lost.',
    );
    this.add('DeadLetters', own('DeadLetters', 'Sum'), 0, 'Records could not be stored. Run "filo dead-letters list".');
    this.add('Faults', own('Faults', 'Sum'), 5, 'Requests or batches keep failing. See the logs of the functions.');
    for (const [name, fn] of Object.entries(functions))
      this.add(`${name}Errors`, fn.metricErrors({ period: PERIOD }), 0, `The ${name} function crashed or timed out.`);
    // Every sweep reports it, so silence means that the sweep has stopped.
    const stale = 'A memtable is long overdue for its flush, or the sweep has stopped.';
    this.add('MemtableAge', own('MemtableAge', 'Maximum'), flushAfterMs / 1000 + 900, stale, true);
  }

  private add(id: string, metric: Metric, threshold: number, alarmDescription: string, mustReport = false): void {
    const alarm = metric.createAlarm(this, id, {
      alarmDescription,
      threshold,
      comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD,
      evaluationPeriods: mustReport ? 3 : 1,
      treatMissingData: mustReport ? TreatMissingData.BREACHING : TreatMissingData.NOT_BREACHING,
    });
    alarm.addAlarmAction(new SnsAction(this.topic));
    this.all.push(alarm);
  }
}
