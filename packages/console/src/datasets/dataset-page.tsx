import type { ComponentChildren, JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { Analysis, Commit, DatasetInfo, Histogram, Value } from '#core/browser';
import { formatDatasetName, messageOf, sameName } from '#core/browser';
import { bucketLabel, count, duration, HISTOGRAM_TITLES, histogramRange, layoutOf, prettyCount } from '#explore';
import { datasetPath, json, runSql } from '../api.ts';
import { usePolled } from '../polling.ts';
import { Columns } from './columns.tsx';

const REFRESH_MS = 3000;
const COMMITS = 20;

/** The continuous queries that read or write a dataset. */
async function queriesOf(info: DatasetInfo): Promise<Record<string, Value>[]> {
  const databases = await runSql('query', { sql: 'SHOW DATABASES' });
  const answers = await Promise.all(
    databases.rows.map(([name]) => runSql('query', { sql: 'SHOW CONTINUOUS QUERIES', database: String(name) })),
  );
  return answers
    .flatMap(({ columns, rows }) =>
      rows.map((row) => Object.fromEntries(columns.map(({ name }, at) => [name, row[at] ?? null]))),
    )
    .filter(({ stream, target }) => [stream, target].some((name) => sameName(String(name), formatDatasetName(info))));
}

async function load(name: string) {
  const path = datasetPath(name);
  const info = await json<DatasetInfo>(path);
  const [analysis, commits, queries] = await Promise.all([
    json<Analysis>(`${path}/analyze`),
    json<Commit[]>(`${path}/history?limit=${COMMITS}`),
    queriesOf(info),
  ]);
  return { info, analysis, commits, queries };
}

const Card = ({
  title,
  wide,
  children,
}: {
  title: string;
  wide?: boolean;
  children: ComponentChildren;
}): JSX.Element => (
  <section class={wide ? 'card wide' : 'card'} aria-label={title}>
    <h2>{title}</h2>
    {children}
  </section>
);

function Table({
  heads,
  rows,
}: {
  heads: readonly string[];
  rows: readonly (readonly (Value | undefined)[])[];
}): JSX.Element {
  const align = (index: number): string | undefined => (typeof rows[0]?.[index] === 'number' ? 'number' : undefined);
  return (
    <table>
      <thead>
        <tr>
          {heads.map((head, index) => (
            <th key={head} class={align(index)}>
              {head}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row, line) => (
          <tr key={line}>
            {row.map((cell, index) => (
              <td key={heads[index]} class={align(index)}>
                {typeof cell === 'number' ? count(cell) : String(cell ?? '')}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function Bars({ histogram }: { histogram: Histogram }): JSX.Element {
  const tallest = Math.max(...histogram.buckets.map((bucket) => bucket.count));
  return (
    <>
      <p class="quiet">{histogramRange(histogram)}</p>
      <table class="bars">
        <tbody>
          {histogram.buckets.map((bucket) => (
            <tr key={bucket.from}>
              <th scope="row">{bucketLabel(bucket)}</th>
              <td>
                <span style={{ width: `${(80 * bucket.count) / tallest}%` }} />
                {count(bucket.count)}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </>
  );
}

function Cards({ info, analysis, commits, queries }: Awaited<ReturnType<typeof load>>): JSX.Element {
  return (
    <div class="cards">
      {queries.length > 0 && (
        <Card title="Continuous queries" wide>
          <Table
            heads={['query', 'stream', 'target', 'lag', 'events behind', 'late events', 'last error']}
            rows={queries.map((query) => [
              query.name,
              query.stream,
              query.target,
              query.lag_ms === null ? '' : duration(Number(query.lag_ms)),
              query.lag_events,
              query.late_events,
              query.last_error,
            ])}
          />
        </Card>
      )}
      <Card title="Columns and keys">
        <Columns info={info} />
      </Card>
      <Card title="Storage">
        <p>
          {prettyCount(analysis.rows, 'flushed row')} and {count(analysis.skippedRows)} skipped, in {layoutOf(analysis)}
          .
        </p>
        <p>The memtable holds {prettyCount(analysis.memtableRows, 'row')}.</p>
        <h2>Advice</h2>
        {analysis.advice.map((line) => (
          <p key={line}>{line}</p>
        ))}
      </Card>
      {analysis.files > 0 &&
        HISTOGRAM_TITLES.map(([key, title]) => (
          <Card key={key} title={title}>
            <Bars histogram={analysis.histograms[key]} />
          </Card>
        ))}
      {analysis.partitions > 1 && (
        <Card title="Largest partitions">
          <Table
            heads={['partition', 'rows', 'chunksets']}
            rows={analysis.largestPartitions.map(({ key, rows, chunksets }) => [
              key.map((part) => part ?? 'NULL').join(', '),
              rows,
              chunksets,
            ])}
          />
        </Card>
      )}
      <Card title="Last commits">
        <Table
          heads={['commit', 'time (UTC)', 'operation', 'rows']}
          rows={commits
            .toReversed()
            .map(({ commit, time, operation, rows }) => [commit, time.slice(0, 19).replace('T', ' '), operation, rows])}
        />
      </Card>
    </div>
  );
}

export function DatasetPage({ name, onPreview }: { name: string; onPreview(info: DatasetInfo): void }): JSX.Element {
  const { value, error } = usePolled(REFRESH_MS, () => load(name));
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => heading.current?.focus(), []);
  return (
    <article class="dataset">
      <div class="toolbar">
        <h1 tabIndex={-1} ref={heading}>
          {name}
        </h1>
        {value && (
          <button type="button" onClick={() => onPreview(value.info)}>
            Show rows
          </button>
        )}
        <a class="button" href="#query">
          Back to the editor
        </a>
      </div>
      {error !== undefined && <p role="alert">{messageOf(error)}</p>}
      {value && <Cards {...value} />}
    </article>
  );
}
