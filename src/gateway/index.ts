export { type GatewayOptions, type GatewayPairing, type RunningGateway, startGateway } from './start.js';
