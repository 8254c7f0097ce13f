// The hidden columns of a sample.
import { hiddenColumn } from '../../schema/definition.ts';

export const STRATUM = hiddenColumn(3, 'stratum', 'long');
export const DRAW = hiddenColumn(4, 'draw', 'long');
export const POSITION = hiddenColumn(5, 'position', 'int');
/** The live rows of the stratum: in a sidecar, those of its file. */
export const STRATUM_ROWS = hiddenColumn(6, 'rows', 'long');

/** How many rows of the stratum the sample holds. */
export const STRATUM_KEPT = hiddenColumn(7, 'kept', 'long');

/** What a query may see of a sample's row, beside its values. */
export const STRATUM_COLUMNS = [STRATUM, STRATUM_ROWS, STRATUM_KEPT];
