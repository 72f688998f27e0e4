// Watches the page of examples/browser until it has played for some seconds.
//
//   node shaka.mjs NODE_MODULES URL SECONDS SCREENSHOT
//
// It logs each second that has been played.
// With #freeze after URL, the page is held up for four seconds as it starts to play.
// What the player has given the browser goes beside the screenshot, as video.mp4 and audio.mp4.
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { report } from './chromium.mjs';

const [modules, url, seconds, screenshot] = process.argv.slice(2);

// Time that was skipped by a seek is not in video.played.
function playedOrFailed(seconds) {
  const { played } = document.querySelector('video');
  let total = 0;
  for (let i = 0; i < played.length; i++) {
    total += played.end(i) - played.start(i);
  }
  for (window.told ??= 0; window.told + 1 <= total;) {
    console.log(`played ${++window.told}`);
  }
  return total >= seconds || document.querySelector('[role=status]').textContent.startsWith('Error');
}

function prepare() {
  if (location.hash === '#freeze') {
    document.addEventListener('seeking', () => {
      for (const end = Date.now() + 4000; Date.now() < end;);
    }, { capture: true, once: true });
  }
  window.appended = {};
  const { addSourceBuffer } = MediaSource.prototype;
  MediaSource.prototype.addSourceBuffer = function (type) {
    const buffer = addSourceBuffer.call(this, type);
    const record = window.appended[type.split('/')[0]] = { buffer, bytes: '' };
    buffer.appendBuffer = (data) => {
      const bytes = ArrayBuffer.isView(data) ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : new Uint8Array(data);
      record.bytes += Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
      SourceBuffer.prototype.appendBuffer.call(buffer, data);
    };
    return buffer;
  };
}

await report(modules, url, async (page) => {
  await page.waitForFunction(playedOrFailed, Number(seconds), { polling: 100 }).catch((error) => console.log(error.message));
  const video = page.locator('video');
  await video.evaluate((element) => { element.controls = false; });
  await video.screenshot({ path: screenshot });
  for (const kind of ['video', 'audio']) {
    const data = await page.evaluate((kind) => btoa(window.appended[kind]?.bytes ?? ''), kind);
    writeFileSync(join(dirname(screenshot), `${kind}.mp4`), data, 'base64');
  }
  return page.evaluate(() => ({
    offsets: Object.fromEntries(Object.entries(window.appended).map(([kind, { buffer }]) => [kind, buffer.timestampOffset])),
    status: document.querySelector('[role=status]').textContent,
    keySystem: window.player.keySystem(),
  }));
}, { first: prepare });
