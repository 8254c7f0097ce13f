import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/databases.js';

const PRINTS = {
  'ads.mjs': /^CA: 30000 impressions, spend 1[45]\d{3}, estimated 1\d{4} ± \d+\nNY: 20000 .*\nTX: 10000 .*\n$/,
  'events.mjs': /^.*STUDENT in 735 articles, from 3 of 12 partitions\n.*FARMER in 242 articles/,
  'metrics.mjs': /06:00:00.000Z: 36 readings, peak 99%\n.*read 1 of 60 partitions\n$/s,
};

test.each(readdirSync('examples'))('%s runs, and again on the same store', async (name) => {
  const store = tempFolder();
  for (const _ of [1, 2])
    expect((await promisify(execFile)(process.execPath, [`examples/${name}`, store])).stdout).toMatch(PRINTS[name]);
});
