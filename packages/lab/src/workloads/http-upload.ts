/** An HTTP/3 upload of known bytes, and the server that checks them. */
import { Http3Client, Http3ErrorCode, Http3Server } from '../../../http3/src/index.js';
import type { Application, Driver } from '../network/hosts.js';
import { isStreamEvent, PatternWriter, REQUEST } from './pattern.js';
import { Transfer } from './transfer.js';

export class HttpUpload extends Transfer {
  readonly client: Application = (driver) => {
    const { connection, network } = driver;
    const writer = new PatternWriter(this.size, driver, this.pauses);
    let client: Http3Client | undefined;
    connection.keepAlive = true;
    return (event) => {
      if (event.type === 'closed' && !this.done) this.error = event.error;
      if (isStreamEvent(event)) client?.handleEvent(event);
      if (event.type === 'connected') {
        client = new Http3Client(connection);
        const exchange = client.request({ method: 'PUT', ...REQUEST });
        if (exchange) writer.write(exchange);
      }
      for (let news = client?.pollEvent(); news; news = client?.pollEvent()) {
        if (news.type === 'writable') writer.write(news.exchange);
        else if (news.type === 'failed') this.error = news.error;
        else if (news.type === 'readable') while (news.exchange.read());
        else if (news.type === 'response' && news.status === 200) this.finishedAt = network.clock.now;
        else if (news.type === 'response') this.error = new Error('the bytes that arrived are not those sent');
      }
      if (this.closes && this.done) connection.close(Http3ErrorCode.H3_NO_ERROR);
    };
  };

  /** Takes one upload, and answers 200 only if it is `size` bytes of the pattern. */
  readonly server: Application = ({ connection }: Driver) => {
    let server: Http3Server | undefined;
    let answered = false;
    return (event) => {
      if (event.type === 'connected') server = new Http3Server(connection);
      if (isStreamEvent(event)) server?.handleEvent(event);
      for (let news = server?.pollEvent(); news; news = server?.pollEvent()) {
        if (news.type !== 'request' && news.type !== 'readable') continue;
        const { exchange } = news;
        this.reader.read(exchange);
        if (!exchange.readEnded || answered) continue;
        answered = true;
        exchange.respond(this.reader.has(this.size) ? 200 : 400);
        exchange.end();
      }
    };
  };
}
