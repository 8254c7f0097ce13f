// Completion and wording that the shell and the console share.

export { complete } from './complete.ts';
export {
  bucketLabel,
  byteSize,
  count,
  duration,
  HISTOGRAM_TITLES,
  histogramRange,
  isNumeric,
  layoutOf,
  prettyCount,
  summary,
  wholeText,
} from './figures.ts';
export { sqlTable } from './names.ts';
