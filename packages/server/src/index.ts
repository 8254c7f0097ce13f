// The HTTP routes, for any host. `serve.ts` puts them on a port.

export { createApp } from './app.ts';
export { checkExposure, DRAIN_MS, listen, type PortOptions, type Server } from './listen.ts';
export { problem } from './problem.ts';
export { flag, readJson } from './requests.ts';
export { JOB_ROUTE, ROUTES } from './routes/all.ts';
