export type { FetchHandler } from './fetch-handler.js';
export {
  type FileServer,
  type HandlerOptions,
  type ServeOptions,
  type Server,
  type ServerOptions,
  serve,
} from './serve.js';
