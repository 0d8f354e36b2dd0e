import type { ProxyAddress } from './address.js';

const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1])(:\d+)?$/i;

/**
 * Returns the options with which Temporal's client reaches `address`.
 *
 * The client has no proxy setting, so these options are the channel arguments that gRPC itself would derive
 * from `grpc_proxy`. gRPC's own reading of the environment is switched off for loopback, which it would
 * otherwise send to `https_proxy` or `http_proxy`.
 */
export function grpcRoute(
  address: string,
  proxy?: ProxyAddress,
): { address: string; channelArgs: Record<string, string | number> } {
  const ignoreVariables = { 'grpc.enable_http_proxy': 0 };
  if (!proxy) return { address, channelArgs: LOOPBACK.test(address) ? ignoreVariables : {} };
  const target = /:\d+$/.test(address) ? address : `${address}:7233`;
  const { host, credentials } = proxy;
  return {
    address: host,
    channelArgs: {
      ...ignoreVariables,
      'grpc.http_connect_target': `dns:${target}`,
      'grpc.default_authority': target,
      ...(credentials && { 'grpc.http_connect_creds': `${credentials.username}:${credentials.password}` }),
    },
  };
}
