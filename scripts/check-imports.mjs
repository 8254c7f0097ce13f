// Applies the rules of .dependency-cruiser.js, and then looks in the same graph for circles among the entries of each
// folder. dependency-cruiser's own rule for folders misses a circle that passes through their subfolders.
import { cruise } from 'dependency-cruiser';
import config from '../.dependency-cruiser.js';

const ROOTS = ['packages', 'functions', 'infra', 'bench'];

/** For each file or folder, the siblings that it imports, each with one import as an example. */
function siblingImports(modules) {
  const graph = new Map();
  for (const { source, dependencies } of modules) {
    for (const { resolved } of dependencies) {
      const paths = [source.split('/'), resolved.split('/')];
      const depth = paths[0].findIndex((name, at) => name !== paths[1][at]) + 1;
      const [from, to] = paths.map((names) => names.slice(0, depth).join('/'));
      graph.set(from, (graph.get(from) ?? new Map()).set(to, `${source} → ${resolved}`));
    }
  }
  return graph;
}

/** The imports along the shortest way from `start` back to it. */
function circleThrough(graph, start) {
  const ways = new Map([[start, []]]);
  for (const [from, way] of ways) {
    for (const [to, example] of graph.get(from) ?? []) {
      if (to === start) return [...way, example];
      if (!ways.has(to)) ways.set(to, [...way, example]);
    }
  }
}

const { forbidden, options } = config;
const run = (outputType) =>
  cruise(ROOTS, { ...options, ruleSet: { forbidden }, validate: true, outputType }, options.enhancedResolveOptions);

const { output, exitCode } = await run('err-long');
console.log(output);
if (exitCode !== 0) process.exitCode = 1;

const { modules } = JSON.parse((await run('json')).output);
const graph = siblingImports(modules);
const files = new Set(modules.map(({ source }) => source));
for (const folder of graph.keys()) {
  const circle = !files.has(folder) && circleThrough(graph, folder);
  if (!circle) continue;
  console.log(`  error no-circle-of-folders: ${folder}\n      ${circle.join('\n      ')}`);
  process.exitCode = 1;
}
