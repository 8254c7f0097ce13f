// Completion and wording that the shell and the console share.

export { complete } from './complete.ts';
export {
  bucketLabel,
  byteSize,
  count,
  counted,
  duration,
  HISTOGRAM_TITLES,
  histogramRange,
  isNumeric,
  layoutOf,
  summary,
  wholeText,
} from './figures.ts';
export { sqlTable } from './names.ts';
