export type { FetchHandler } from './fetch-handler.js';
export { type FileServer, type HandlerOptions, type ServeOptions, type Server, serve } from './serve.js';
