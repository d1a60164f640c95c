/** An HTTP/3 download of known bytes, which the client checks. */
import { Http3Client, Http3ErrorCode, Http3Server } from '../../../http3/src/index.js';
import type { Application, Driver } from '../network/hosts.js';
import { isStreamEvent, PatternWriter, REQUEST } from './pattern.js';
import { Transfer } from './transfer.js';

export class HttpDownload extends Transfer {
  readonly client: Application = ({ connection, network }: Driver) => {
    let client: Http3Client | undefined;
    connection.keepAlive = true;
    return (event) => {
      if (this.done) return;
      if (event.type === 'closed') this.error = event.error;
      if (isStreamEvent(event)) client?.handleEvent(event);
      if (event.type === 'connected') {
        client = new Http3Client(connection);
        client.request({ method: 'GET', ...REQUEST })?.end();
      }
      for (let news = client?.pollEvent(); news; news = client?.pollEvent()) {
        if (news.type === 'failed') this.error = news.error;
        if (news.type !== 'response' && news.type !== 'readable') continue;
        this.reader.read(news.exchange);
        if (!news.exchange.readEnded) continue;
        if (this.reader.has(this.size)) this.finishedAt = network.clock.now;
        else this.error = new Error('the bytes that arrived are not those sent');
        if (this.closes) connection.close(Http3ErrorCode.H3_NO_ERROR);
      }
    };
  };

  readonly server: Application = (driver) => {
    const { connection } = driver;
    const writer = new PatternWriter(this.size, driver, this.pauses);
    let server: Http3Server | undefined;
    return (event) => {
      if (event.type === 'connected') server = new Http3Server(connection);
      if (isStreamEvent(event)) server?.handleEvent(event);
      for (let news = server?.pollEvent(); news; news = server?.pollEvent()) {
        if (news.type === 'request') news.exchange.respond(200);
        if (news.type === 'request' || news.type === 'writable') writer.write(news.exchange);
      }
    };
  };
}
