// The projections, samples and continuous queries that a dataset version maintains. Its log records each.
import type { Column, Key } from './definition.ts';
import type { DatasetName, NameDefaults } from './names.ts';

interface Named {
  readonly id: string;
  readonly name: string;
  /** The columns that it needs to stay as they are. */
  readonly uses: readonly Column[];
}

export interface Projection extends Named {
  readonly kind: 'projection';
  readonly sql: string;
  /** Expressions as DuckDB writes them, which is how a query's own are matched. */
  readonly dimensions: readonly string[];
  /** The columns under the dimensions, with the expression that gives one row's value for each group. */
  readonly carried: readonly (readonly [column: number, sql: string])[];
  readonly partials: readonly (readonly [sql: string, type: string])[];
}

export interface Sample extends Named {
  readonly kind: 'sample';
  readonly strata: readonly Key[];
  readonly fraction: number;
  readonly reservoir: number;
}

export interface Windowing {
  readonly durationMs: number;
  readonly slideMs: number;
}

export interface Failure {
  readonly message: string;
  /** When the oldest event that the failure delays was stored. */
  readonly sinceMs: number;
}

export interface ContinuousQuery extends Named, Windowing {
  readonly kind: 'query';
  readonly sql: string;
  readonly defaults: NameDefaults;
  /** Marks its rows in the target. It is the name, so that a query made again replaces what the last one wrote. */
  readonly mark: string;
  readonly target: DatasetName;
  readonly targetColumns: readonly number[];
  /** Whether one GROUP BY can compute many windows. */
  readonly together: boolean;
  /** The events before this row id were there first, and so are not late. */
  readonly firstRow: number;
  readonly failure?: Failure;
}

export type Attachment = Projection | Sample | ContinuousQuery;
export type AttachmentKind = Attachment['kind'];
export type AttachmentOf<Kind extends AttachmentKind> = Extract<Attachment, { kind: Kind }>;

export const KIND_NAMES = { projection: 'projection', sample: 'sample table', query: 'continuous query' } as const;

export function attached<Kind extends AttachmentKind>(
  { attachments = [] }: { readonly attachments?: readonly Attachment[] },
  kind: Kind,
): AttachmentOf<Kind>[] {
  return attachments.filter((attachment): attachment is AttachmentOf<Kind> => attachment.kind === kind);
}
