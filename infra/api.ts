// The REST API before the functions, and the routes that each grant allows.
import { RemovalPolicy } from 'aws-cdk-lib';
import {
  AccessLogFormat,
  AuthorizationType,
  EndpointType,
  LambdaIntegration,
  LogGroupLogDestination,
  MethodLoggingLevel,
  RestApi,
} from 'aws-cdk-lib/aws-apigateway';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { Construct } from 'constructs';
import { JOB_ROUTE, ROUTES } from '#server';
import { acknowledge } from './acknowledge.ts';
import { logGroup } from './filo-function.ts';

export const STAGE = 'filo';

/** Each route is a resource of its own, so that IAM and the choice of function go by the same match. */
export const ENDPOINTS: readonly { readonly method: string; readonly path: string; readonly reads: boolean }[] = [
  ...['/v1/health', '/v1/openapi.json', JOB_ROUTE].map((path) => ({ method: 'get', path })),
  ...ROUTES,
].map(({ method, path }) => ({ method: method.toUpperCase(), path, reads: method === 'get' || path === '/v1/query' }));

/** What each grant allows, as `METHOD path`. `/v1/sql` can both read and write, so it takes both rights. */
export const RIGHTS = {
  read: ['GET /v1/*', 'POST /v1/query'],
  write: [
    'POST /v1/datasets/*',
    'PUT /v1/datasets/*',
    'DELETE /v1/datasets/*',
    'POST /v1/dead-letters/*',
    'GET /v1/jobs/*',
  ],
  both: ['POST /v1/sql'],
};

export function restApi(scope: Construct, reader: IFunction, writer: IFunction, createLogRole: boolean): RestApi {
  const api = new RestApi(scope, 'Api', {
    description: 'Filo',
    endpointTypes: [EndpointType.REGIONAL],
    binaryMediaTypes: ['*/*'],
    cloudWatchRole: createLogRole,
    cloudWatchRoleRemovalPolicy: createLogRole ? RemovalPolicy.RETAIN : undefined,
    deployOptions: {
      stageName: STAGE,
      loggingLevel: MethodLoggingLevel.ERROR,
      accessLogDestination: new LogGroupLogDestination(logGroup(scope, 'ApiLogs')),
      accessLogFormat: AccessLogFormat.jsonWithStandardFields(),
    },
  });
  api.node.tryRemoveChild('Endpoint');
  // A permission for each method would crowd the function's policy, which holds 20 KB.
  const integrationOf = (fn: IFunction) =>
    new LambdaIntegration(fn, { allowTestInvoke: false, scopePermissionToMethod: false });
  for (const { method, path, reads } of ENDPOINTS) {
    const isOpen = path === '/v1/health';
    const authorizationType = isOpen ? AuthorizationType.NONE : AuthorizationType.IAM;
    const added = api.root
      .resourceForPath(path)
      .addMethod(method, integrationOf(reads ? reader : writer), { authorizationType });
    if (isOpen) acknowledge(added, 'APIG4', 'The health check is public by design, and tells nothing about the data.');
  }
  acknowledge(api, 'COG4', 'Callers are authorised with IAM.');
  acknowledge(api, 'APIG2', 'The functions validate every request, in more formats than API Gateway can.');
  acknowledge(
    api,
    'APIG3',
    'Every route to the data needs IAM, and WAF rules would refuse the SQL that this API is for.',
  );
  const role = api.node.tryFindChild('CloudWatchRole');
  if (role) acknowledge(role, 'IAM4', 'API Gateway prescribes this managed policy for its logs.');
  return api;
}
