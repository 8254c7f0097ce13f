// CREATE SAMPLE TABLE: reads its options, which are SnappyData's.

import { invalid, shown } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { Sample } from '../../schema/attachment.ts';
import { columnsOfKeys } from '../../schema/definition.ts';
import { parseKey, splitKeyList } from '../../schema/key.ts';
import { type NameDefaults, parseDatasetName } from '../../schema/names.ts';
import type { Defined } from '../attachments.ts';
import type { Services } from '../feature.ts';

const OPTIONS = ['baseTable', 'qcs', 'fraction', 'strataReservoirSize', 'buckets'] as const;

type Options = Partial<Record<(typeof OPTIONS)[number], string>>;

function readOptions(pairs: readonly (readonly [string, string])[]): Options {
  const options: Options = {};
  for (const [given, text] of pairs) {
    const name = OPTIONS.find((each) => each.toLowerCase() === given.toLowerCase());
    if (!name) throw invalid(`a sample table has no option ${shown(given)}; use ${OPTIONS.join(', ')}`);
    options[name] = text;
  }
  return options;
}

export async function defineSample(
  { env, catalog }: Services,
  name: string,
  pairs: readonly (readonly [string, string])[],
  defaults: NameDefaults,
): Promise<Defined> {
  const { baseTable, qcs, fraction = '0.01', strataReservoirSize: reservoir = '50' } = readOptions(pairs);
  if (baseTable === undefined) throw invalid('a sample table needs the option baseTable');
  if (!qcs?.trim()) throw invalid('a sample table needs the option qcs: the columns whose values make its strata');
  if (!(Number(fraction) > 0 && Number(fraction) <= 1))
    throw invalid(`fraction must be above 0 and at most 1, not ${shown(fraction)}`);
  if (!/^\d+$/.test(reservoir) || Number(reservoir) > limits.reservoirRows)
    throw invalid(`strataReservoirSize must be a whole number up to ${limits.reservoirRows}, not ${shown(reservoir)}`);
  const { log, head } = await catalog.open(parseDatasetName(baseTable, defaults));
  const { definition } = head.state;
  const strata = splitKeyList(qcs).map((text) => parseKey(text, definition.columns));
  const attachment: Sample = {
    kind: 'sample',
    id: env.runtime.newId(),
    name,
    uses: columnsOfKeys(definition, strata),
    strata,
    fraction: Number(fraction),
    // One row says nothing of a stratum's spread.
    reservoir: Math.max(2, Number(reservoir)),
  };
  return { log, attachment };
}
