import { resolve } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { python } from '../../scripts/python.mjs';
import { startServices } from '../aws/services.js';
import { deploy } from '../aws/stack.js';
import { workspace } from '../support/commands.js';
import { outputOf, sparkEnv } from './clients.js';

beforeAll(startServices);

test('PySpark reads and writes, through a server and a deployed API', async () => {
  const [{ serve, folder }, stack] = [workspace(), await deploy()];
  const env = { ...sparkEnv(), FILO_URL: (await serve()).url, DEPLOYED_URL: stack.url };
  const args = [
    '-m',
    'pytest',
    '-q',
    '--tb=short',
    '-p',
    'no:cacheprovider',
    resolve('test/services/clients/test_spark.py'),
  ];
  expect(await outputOf(python(), args, { env, cwd: folder, timeout: 280_000 })).toMatch(/^7 passed/m);
});
