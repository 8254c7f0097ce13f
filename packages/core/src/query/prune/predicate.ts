// Turns a table's condition into sets of values. Whatever it does not understand matches everything.

import type { Column } from '../../schema/definition.ts';
import { comparator, type Scalar } from '../../schema/scalar.ts';
import { complement, type Interval, intersect, point, type ValueSet, valueSet } from '../../schema/value-set.ts';
import type { Condition, IsColumn, Test } from '../../sql/conditions.ts';
import { type Expression, expressionsIn, sqlFold } from '../../sql/tree.ts';
import type { DefinedState } from '../../table/log/dataset-log.ts';
import { type Atom, MATCH_ALL, matchesAll, type Predicate } from '../plan.ts';
import { type ColumnView, viewOf } from './column-views.ts';
import type { Constant, Constants } from './constants.ts';
import { mayMatchNulls } from './may-match.ts';

/** A test as "the column's side is in what these constants give", or, if `inverted`, is outside it. */
interface Shape {
  readonly side: Expression | undefined;
  readonly operands: readonly (Expression | undefined)[];
  readonly inverted?: boolean;
  /** NULL is compared like any value, as by IS DISTINCT FROM. */
  readonly nullSafe?: boolean;
  intervals(values: readonly Scalar[]): Interval[];
}

const points = (values: readonly Scalar[]): Interval[] => values.map(point);

const COMPARISONS: Record<string, [straight: Partial<Shape>, flipped?: string] | undefined> = {
  COMPARE_EQUAL: [{}],
  COMPARE_NOTEQUAL: [{ inverted: true }],
  COMPARE_NOT_DISTINCT_FROM: [{ nullSafe: true }],
  COMPARE_DISTINCT_FROM: [{ nullSafe: true, inverted: true }],
  COMPARE_LESSTHAN: [{ intervals: (v) => v.map((high) => ({ high, highOpen: true })) }, 'COMPARE_GREATERTHAN'],
  COMPARE_LESSTHANOREQUALTO: [{ intervals: (v) => v.map((high) => ({ high })) }, 'COMPARE_GREATERTHANOREQUALTO'],
  COMPARE_GREATERTHAN: [{ intervals: (v) => v.map((low) => ({ low, lowOpen: true })) }, 'COMPARE_LESSTHAN'],
  COMPARE_GREATERTHANOREQUALTO: [{ intervals: (v) => v.map((low) => ({ low })) }, 'COMPARE_LESSTHANOREQUALTO'],
};

const NULL: Expression = { class: 'CONSTANT', type: 'VALUE_CONSTANT', value: { type: { id: 'NULL' }, is_null: true } };

function shapeOf(test: Expression, hasColumn: (expression: Expression | undefined) => boolean): Shape | undefined {
  const [first, ...rest] = test.children ?? [];
  switch (test.type) {
    case 'COMPARE_BETWEEN':
      return { side: test.input, operands: [test.lower, test.upper], intervals: ([low, high]) => [{ low, high }] };
    case 'COMPARE_IN':
    case 'COMPARE_NOT_IN':
      return { side: first, operands: rest, intervals: points, inverted: test.type === 'COMPARE_NOT_IN' };
    case 'OPERATOR_IS_NULL':
    case 'OPERATOR_IS_NOT_NULL': {
      const inverted = test.type !== 'OPERATOR_IS_NULL';
      return { side: first, operands: [NULL], intervals: points, nullSafe: true, inverted };
    }
  }
  const [straight, flipped = test.type] = COMPARISONS[test.type] ?? [];
  if (!straight) return undefined;
  if (hasColumn(test.left)) return { side: test.left, operands: [test.right], intervals: points, ...straight };
  return { side: test.right, operands: [test.left], intervals: points, ...COMPARISONS[flipped]?.[0] };
}

/** The strings that start with a prefix. */
function startingWith(prefix: string): Interval {
  const characters = [...prefix.replace(/\u{10FFFF}+$/u, '')];
  const last = characters.pop()?.codePointAt(0);
  if (last === undefined) return { low: prefix };
  const high = characters.join('') + String.fromCodePoint(last === 0xd7ff ? 0xe000 : last + 1);
  return { low: prefix, high, highOpen: true };
}

export class PredicateBuilder {
  private readonly partitionValues = new Map<number, (Scalar | null)[]>();

  constructor(
    private readonly state: DefinedState,
    private readonly constants: Constants,
    private readonly isColumn: IsColumn,
  ) {}

  build(condition: Condition): Predicate {
    if (condition.kind === 'test') return this.atom(condition) ?? MATCH_ALL;
    const built = condition.parts.map((part) => this.build(part));
    if (condition.kind === 'ifRejectsNulls') return built.find((part) => !mayMatchNulls(part)) ?? MATCH_ALL;
    if (condition.kind === 'or' && built.some(matchesAll)) return MATCH_ALL;
    const parts = built.flatMap((part) => (part.kind === condition.kind ? part.parts : [part]));
    const merged = condition.kind === 'and' ? intersected(parts) : parts;
    return merged.length === 1 ? (merged[0] as Predicate) : { kind: condition.kind, parts: merged };
  }

  private atom(test: Test): Atom | undefined {
    const column = this.state.definition.columns.find(({ name }) => sqlFold(name) === test.column[0]);
    const found = column && (this.compared(test, column) ?? this.matched(test, column));
    return found && { kind: 'atom', column, sources: [test], ...found };
  }

  private readonly hasColumn = (expression: Expression | undefined): boolean =>
    !expression || expressionsIn(expression).some(this.isColumn);

  private compared({ expression, negated }: Test, column: Column): Pick<Atom, 'values' | 'of'> | undefined {
    const compare = comparator(column.type);
    if (this.isColumn(expression) && column.type === 'bool')
      return { values: valueSet(compare, [point(Number(!negated))]) };
    const shape = shapeOf(expression, this.hasColumn);
    const view =
      shape && !shape.operands.some(this.hasColumn) ? viewOf(shape.side, column.type, this.isColumn) : undefined;
    if (!shape || !view || (view.of && !this.state.definition.partitionKeys.some((key) => key.fn === view.of)))
      return undefined;
    const constants = shape.operands.map((operand) => this.constants.constant(operand as Expression, view.type));
    const values = constants.every((constant) => constant !== undefined)
      ? shapeValues(shape, negated, view, constants)
      : undefined;
    // Everything, rather than nothing: a constant that is still to be worked out is no reason to try every partition.
    if (!values) return { values: { nulls: true, intervals: [{}] } };
    return { of: view.of, values: valueSet(compare, values.intervals.map(view.widen), values.nulls) };
  }

  /** LIKE by its prefix; and any other test of a partition key's column, by trying it on each of its values. */
  private matched({ expression, negated }: Test, column: Column): Pick<Atom, 'values'> | undefined {
    const compare = comparator(column.type);
    const [subject, operand] = expression.children ?? [];
    const isLike = expression.function_name === '~~';
    const testsPrefix = isLike || /^(starts_with|prefix|\^@)$/.test(expression.function_name ?? '');
    const byPrefix = testsPrefix && !negated && column.type === 'string';
    const pattern =
      byPrefix && subject && operand && this.isColumn(subject) && !this.hasColumn(operand)
        ? this.constants.constant(operand, 'string')?.value
        : undefined;
    const prefix = typeof pattern === 'string' ? (isLike ? pattern.replace(/[%_].*/s, '') : pattern) : undefined;
    const prefixed =
      prefix === undefined
        ? undefined
        : { values: valueSet(compare, [isLike && prefix === pattern ? point(prefix) : startingWith(prefix)]) };
    if (prefixed && (!isLike || pattern === prefix || pattern === `${prefix}%`)) return prefixed;

    const candidates = this.candidates(column);
    const outcomes = candidates && this.constants.outcomes(expression, column.type, candidates);
    if (!outcomes) return prefixed;
    const passing = candidates.filter((_, index) => outcomes[index] === !negated);
    return { values: valueSet(compare, points(passing.filter((value) => value !== null)), passing.includes(null)) };
  }

  /** Every value that a column holds, if it is a partition key. */
  private candidates(column: Column): (Scalar | null)[] | undefined {
    const index = this.state.definition.partitionKeys.findIndex(
      (key) => (key.fn === 'column' || key.fn === 'getOrElse') && key.column === column.id,
    );
    if (index >= 0 && !this.partitionValues.has(index)) {
      const values = new Set<Scalar | null>([null]);
      for (const file of [...this.state.files, ...this.state.memtable]) {
        for (const { partition } of file.chunksets) values.add(partition[index] ?? null);
      }
      this.partitionValues.set(index, [...values]);
    }
    return this.partitionValues.get(index);
  }
}

function shapeValues(
  shape: Shape,
  negated: boolean,
  view: ColumnView,
  constants: readonly Constant[],
): ValueSet | undefined {
  const compare = comparator(view.type);
  const known = constants.filter(({ value }) => value !== null);
  const inverted = Boolean(shape.inverted) !== negated;
  const exact = known.every((constant) => constant.exact);
  const hasNull = known.length < constants.length;
  if (new Set(known.map(({ family }) => family)).size > 1 || (inverted && !exact)) return undefined;
  if (hasNull && shape.operands.length === 2 && shape.intervals !== points) return undefined;
  const intervals = shape.intervals(known.map(({ value }) => value as Scalar));
  const inside = valueSet(compare, exact ? intervals : intervals.map(({ low, high }) => ({ low, high })));
  const nulls = Boolean(shape.nullSafe) && hasNull !== inverted;
  return { ...(inverted ? complement(compare, inside) : inside), nulls };
}

/** `t > a AND t < b` must become one range: each half alone may reach every hash bucket or month. */
function intersected(parts: readonly Predicate[]): Predicate[] {
  const atoms = new Map<string, Atom>();
  for (const part of parts) {
    if (part.kind !== 'atom') continue;
    const key = `${part.column.id} ${part.of}`;
    const earlier = atoms.get(key);
    const values = earlier ? intersect(comparator(part.column.type), earlier.values, part.values) : part.values;
    atoms.set(key, { ...part, values, sources: [...(earlier?.sources ?? []), ...part.sources] });
  }
  return [...atoms.values(), ...parts.filter(({ kind }) => kind !== 'atom')];
}
