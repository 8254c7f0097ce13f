// The only place that names the features. Their scan replacers are asked, and their tasks run, in this order.

import { continuous } from '../features/continuous/index.ts';
import type { Feature } from '../features/feature.ts';
import { iceberg } from '../features/iceberg/index.ts';
import { projections } from '../features/projections/index.ts';
import { samples } from '../features/samples/index.ts';

export const FEATURES: readonly Feature[] = [continuous, samples, projections, iceberg];
