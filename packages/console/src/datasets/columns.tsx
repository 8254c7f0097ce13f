import type { JSX } from 'preact';
import type { DatasetInfo } from '#core/browser';
import { byteSize, count, prettyCount } from '#explore';

/** Rows in the memtable may replace others, so they are not simply added. */
export function sizeOf({ flushedRows, memtableRows, bytes }: DatasetInfo): string {
  const unflushed = memtableRows > 0 ? ` + ${count(memtableRows)} unflushed` : '';
  const rows =
    flushedRows === 0 && memtableRows > 0
      ? prettyCount(memtableRows, 'unflushed row')
      : prettyCount(flushedRows, 'row') + unflushed;
  return `${rows}, ${byteSize(bytes)}`;
}

export function Columns({ info }: { info: DatasetInfo }): JSX.Element {
  const keys = Object.entries({
    'row key': info.rowKeys?.join(', '),
    'unique key': info.uniqueKey?.join(', '),
    'sort key': info.sortKeys?.join(', '),
    'partition key': info.partitionKeys?.filter((key) => !key.startsWith(':string ')).join(', '),
    'segment key': info.segmentKey,
    'sequence column': info.sequenceColumn,
    'epoch unit': info.epochUnit,
    'JSON root': info.jsonRoot,
  }).filter(([, value]) => value);
  return (
    <>
      <dl class="columns">
        {info.columns.map(({ name, type }) => (
          <div key={name}>
            <dt title={name}>{name}</dt>
            <dd>{type}</dd>
          </div>
        ))}
      </dl>
      <dl class="keys">
        {keys.map(([role, value]) => (
          <div key={role}>
            <dt>{role}</dt>
            <dd>{value}</dd>
          </div>
        ))}
        {!info.rowKeys?.length && !info.uniqueKey && (
          <div>
            <dt>no row key: rows are only appended</dt>
          </div>
        )}
      </dl>
    </>
  );
}
