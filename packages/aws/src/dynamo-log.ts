// The logs of an `aws://` store. A conditional put lets only one writer have each position.
import {
  type AttributeValue,
  BatchWriteItemCommand,
  CreateTableCommand,
  DescribeTableCommand,
  type DynamoDBClient,
  PutItemCommand,
  QueryCommand,
  type WriteRequest,
  waitUntilTableExists,
} from '@aws-sdk/client-dynamodb';
import { present, unavailable } from '#core';
import { backOff, type LogRecord, type LogStore, systemRuntime } from '#core/spi';
import { awsFault, failAs, isNamed } from './clients.ts';

type Item = Record<string, AttributeValue>;

const BATCH_ITEMS = 25;
const IDLE_ROUNDS = 8;

/** One item an entry: the partition key `log`, the sort key `position`, and the bytes in `entry`. */
export class DynamoLog implements LogStore {
  private readonly what: string;

  constructor(
    private readonly client: DynamoDBClient,
    private readonly table: string,
    private readonly prefix: string,
  ) {
    this.what = `DynamoDB table ${table}`;
  }

  async init(): Promise<void> {
    const { client, table: TableName } = this;
    try {
      await client.send(new DescribeTableCommand({ TableName }));
    } catch (error) {
      if (!isNamed(error, 'ResourceNotFoundException')) throw awsFault(this.what, error);
      const create = new CreateTableCommand({
        TableName,
        BillingMode: 'PAY_PER_REQUEST',
        AttributeDefinitions: [
          { AttributeName: 'log', AttributeType: 'S' },
          { AttributeName: 'position', AttributeType: 'N' },
        ],
        KeySchema: [
          { AttributeName: 'log', KeyType: 'HASH' },
          { AttributeName: 'position', KeyType: 'RANGE' },
        ],
      });
      await client.send(create).catch((cause) => isNamed(cause, 'ResourceInUseException') || failAs(this.what)(cause));
    }
    await waitUntilTableExists({ client, minDelay: 1, maxDelay: 5, maxWaitTime: 300 }, { TableName });
  }

  async append(log: string, position: number, bytes: Uint8Array): Promise<boolean> {
    const Item = { log: { S: this.prefix + log }, position: { N: String(position) }, entry: { B: bytes } };
    try {
      await this.client.send(
        new PutItemCommand({ TableName: this.table, Item, ConditionExpression: 'attribute_not_exists(entry)' }),
      );
      return true;
    } catch (error) {
      if (isNamed(error, 'ConditionalCheckFailedException')) return false;
      throw awsFault(this.what, error);
    }
  }

  async *read(log: string, after: number): AsyncIterable<LogRecord> {
    for await (const page of this.pages(log, '>', after)) {
      for (const { position, entry } of page) yield { position: Number(position?.N), bytes: present(entry?.B) };
    }
  }

  async trim(log: string, before: number): Promise<void> {
    for await (const keys of this.pages(log, '<', before, '#log, #position')) {
      for (let start = 0; start < keys.length; start += BATCH_ITEMS)
        await this.remove(keys.slice(start, start + BATCH_ITEMS));
    }
  }

  /** A page may be empty with more to come. */
  private async *pages(
    log: string,
    comparison: '<' | '>',
    position: number,
    projection?: string,
  ): AsyncIterable<Item[]> {
    let next: Item | undefined;
    do {
      const query = new QueryCommand({
        TableName: this.table,
        ConsistentRead: true,
        KeyConditionExpression: `#log = :log AND #position ${comparison} :position`,
        ProjectionExpression: projection,
        ExpressionAttributeNames: { '#log': 'log', '#position': 'position' },
        ExpressionAttributeValues: { ':log': { S: this.prefix + log }, ':position': { N: String(position) } },
        ExclusiveStartKey: next,
      });
      const page = await this.client.send(query).catch(failAs(this.what));
      next = page.LastEvaluatedKey;
      yield page.Items ?? [];
    } while (next);
  }

  private async remove(keys: readonly Item[]): Promise<void> {
    let requests: WriteRequest[] = keys.map((Key) => ({ DeleteRequest: { Key } }));
    for (let idle = 0; idle < IDLE_ROUNDS; idle++) {
      const batch = new BatchWriteItemCommand({ RequestItems: { [this.table]: requests } });
      const left = (await this.client.send(batch).catch(failAs(this.what))).UnprocessedItems?.[this.table] ?? [];
      if (left.length === 0) return;
      if (left.length < requests.length) idle = 0;
      requests = left;
      await backOff(systemRuntime, idle, 25, 2000);
    }
    throw unavailable(`${this.what} keeps leaving deletes unprocessed`);
  }
}
