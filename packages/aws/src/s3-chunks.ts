// Objects in S3: the data files of an `aws://` store, and the functions' large results and jobs.
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import {
  type BucketLocationConstraint,
  CreateBucketCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadBucketCommand,
  ListObjectsV2Command,
  S3Client,
} from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import pLimit from 'p-limit';
import { unavailable } from '#core';
import type { ByteRange, ChunkStore, ObjectBody } from '#core/spi';
import { awsFault, clientConfig, failAs, isNamed } from './clients.ts';

const PART_BYTES = 8 * 1024 * 1024;
const KEYS_PER_DELETE = 1000;
/** A GET takes one range, and costs more time and money than reading through a gap this small. */
const GAP_BYTES = 16 * 1024;

export function s3Client(): S3Client {
  const { AWS_ENDPOINT_URL, AWS_ENDPOINT_URL_S3 } = process.env;
  // Filo checks what it reads against its own checksums; S3's cover no range.
  return new S3Client({
    ...clientConfig(),
    forcePathStyle: Boolean(AWS_ENDPOINT_URL_S3 ?? AWS_ENDPOINT_URL),
    responseChecksumValidation: 'WHEN_REQUIRED',
  });
}

/** The fewest spans that cover the ranges. */
export function spansOf(ranges: readonly ByteRange[]): ByteRange[] {
  const spans: { offset: number; length: number }[] = [];
  for (const { offset, length } of ranges.toSorted((a, b) => a.offset - b.offset)) {
    const last = spans.at(-1);
    if (!last || offset > last.offset + last.length + GAP_BYTES) spans.push({ offset, length });
    else last.length = Math.max(last.length, offset + length - last.offset);
  }
  return spans;
}

export class S3Chunks implements ChunkStore {
  private readonly what: string;
  private readonly gets = pLimit(64);

  constructor(
    readonly client: S3Client,
    readonly bucket: string,
    private readonly prefix = '',
  ) {
    this.what = `S3 bucket ${bucket}`;
  }

  async init(): Promise<void> {
    const { client, bucket: Bucket } = this;
    try {
      await client.send(new HeadBucketCommand({ Bucket }));
    } catch (error) {
      if (!isNamed(error, 'NotFound', 'NoSuchBucket')) throw awsFault(this.what, error);
      const region = (await client.config.region()) as BucketLocationConstraint | 'us-east-1';
      const CreateBucketConfiguration = region === 'us-east-1' ? undefined : { LocationConstraint: region };
      await client.send(new CreateBucketCommand({ Bucket, CreateBucketConfiguration })).catch(failAs(this.what));
    }
  }

  put(key: string, body: ObjectBody): Promise<void> {
    if (body instanceof Uint8Array) return this.upload(key, body);
    return this.upload(key, createReadStream(body.path, { highWaterMark: 1024 * 1024 }));
  }

  /** A large body goes in parts, and a failure aborts them. */
  async upload(key: string, Body: Uint8Array | Readable, ContentType?: string): Promise<void> {
    const params = { Bucket: this.bucket, Key: this.prefix + key, Body, ContentType };
    try {
      await new Upload({ client: this.client, params, partSize: PART_BYTES }).done();
    } catch (error) {
      throw awsFault(this.what, error);
    } finally {
      if (Body instanceof Readable) Body.destroy();
    }
  }

  async get(key: string, ranges?: readonly ByteRange[]): Promise<Uint8Array[] | undefined> {
    const spans = ranges ? spansOf(ranges) : [undefined];
    const bodies = await this.gets.map(spans, (span) => this.read(key, span));
    if (!bodies.every((body) => body !== undefined)) return undefined;
    if (!ranges) return bodies;
    return ranges.map(({ offset, length }) => {
      const index = spans.findLastIndex((span) => span && span.offset <= offset);
      const start = offset - (spans[index]?.offset ?? 0);
      return (bodies[index] as Uint8Array).subarray(start, start + length);
    });
  }

  async open(key: string, Range?: string): Promise<Readable | undefined> {
    try {
      return (await this.client.send(new GetObjectCommand({ Bucket: this.bucket, Key: this.prefix + key, Range })))
        .Body as Readable;
    } catch (error) {
      // The object is shorter than it should be, which the caller's checksum reports.
      if (isNamed(error, 'InvalidRange')) return Readable.from([]);
      if (isNamed(error, 'NoSuchKey')) return undefined;
      throw awsFault(this.what, error);
    }
  }

  async *list(prefix: string): AsyncIterable<string> {
    let ContinuationToken: string | undefined;
    do {
      const Prefix = this.prefix + prefix;
      const request = new ListObjectsV2Command({ Bucket: this.bucket, Prefix, ContinuationToken });
      const page = await this.client.send(request).catch(failAs(this.what));
      for (const { Key = '' } of page.Contents ?? []) yield Key.slice(this.prefix.length);
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (let start = 0; start < keys.length; start += KEYS_PER_DELETE) {
      const Objects = keys.slice(start, start + KEYS_PER_DELETE).map((key) => ({ Key: this.prefix + key }));
      const request = new DeleteObjectsCommand({ Bucket: this.bucket, Delete: { Objects, Quiet: true } });
      // Single keys fail inside an answer that says 200.
      const [failed] = (await this.client.send(request).catch(failAs(this.what))).Errors ?? [];
      if (failed) throw unavailable(`${this.what}: cannot delete ${failed.Key}: ${failed.Code}`);
    }
  }

  private async read(key: string, span: ByteRange | undefined): Promise<Uint8Array | undefined> {
    const body = await this.open(key, span && `bytes=${span.offset}-${span.offset + Math.max(span.length, 1) - 1}`);
    return body?.toArray().then(Buffer.concat, (error) => {
      throw unavailable(`${this.what}: the connection broke while reading ${key}`, error);
    });
  }
}
