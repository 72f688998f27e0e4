// Watches the page of examples/browser until it has played for some seconds.
//
//   node shaka.mjs NODE_MODULES URL SECONDS SCREENSHOT
//
// It logs each second that has been played.
// With #freeze after URL, the page is held up for four seconds as it starts to play.
// With #rewind, it then switches to another rendition, and goes back to what that has never buffered.
// What the player has given the browser goes beside the screenshot, as video.mp4 and audio.mp4.
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { report } from './chromium.mjs';

const [modules, url, seconds, screenshot] = process.argv.slice(2);

// Time that was skipped by a seek is not in video.played, but that before a joiner's first frame may be.
function playedOrFailed(seconds) {
  const video = document.querySelector('video'), { played } = video;
  let total = 0;
  for (let i = 0; i < played.length; i++) {
    total += Math.max(0, played.end(i) - Math.max(played.start(i), window.began()));
  }
  for (window.told ??= 0; window.told + 1 <= total;) {
    console.log(`played ${++window.told}`);
  }
  const hasFrames = video.getVideoPlaybackQuality().totalVideoFrames >= 20 * seconds;
  return total >= seconds && hasFrames || document.querySelector('[role=status]').textContent.startsWith('Error');
}

function prepare() {
  if (location.hash === '#freeze') {
    document.addEventListener('seeking', () => {
      for (const end = Date.now() + 4000; Date.now() < end;);
    }, { capture: true, once: true });
  }
  window.appended = {};
  window.began = () => Math.max(...Object.values(window.appended).map(({ began }) => began ?? Infinity));
  const { addSourceBuffer } = MediaSource.prototype;
  MediaSource.prototype.addSourceBuffer = function (type) {
    const buffer = addSourceBuffer.call(this, type);
    const record = window.appended[type.split('/')[0]] = { buffer, bytes: '' };
    // By the end, Shaka may have evicted the start of its buffer.
    buffer.addEventListener('updateend', () => {
      record.began ??= buffer.buffered.length ? buffer.buffered.start(0) : undefined;
    });
    buffer.appendBuffer = (data) => {
      const bytes = ArrayBuffer.isView(data) ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : new Uint8Array(data);
      record.bytes += Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
      SourceBuffer.prototype.appendBuffer.call(buffer, data);
    };
    return buffer;
  };
}

// rewind returns how many frames of the four seconds after its target are shown. Groups must last a second.
async function rewind() {
  const video = document.querySelector('video'), { player } = window;
  const until = async (isDone) => {
    for (const end = Date.now() + 20000; !isDone() && Date.now() < end;) {
      await new Promise((resolve) => video.requestVideoFrameCallback(resolve) && setTimeout(resolve, 500));
    }
  };
  // A SUBSCRIBE_OK comes after the first objects, as it does if its packet is lost.
  const answerLate = () => {
    const { createBidirectionalStream } = WebTransport.prototype;
    WebTransport.prototype.createBidirectionalStream = async function (...options) {
      const { readable, writable } = await createBidirectionalStream.apply(this, options);
      const start = () => new Promise((resolve) => setTimeout(resolve, 120));
      return { readable: readable.pipeThrough(new TransformStream({ start })), writable };
    };
  };
  player.configure('abr.enabled', false);
  player.selectVariantTrack(player.getVariantTracks().find((track) => !track.active), true);
  const frames = () => video.getVideoPlaybackQuality().totalVideoFrames, framesAtSwitch = frames();
  await until(() => frames() > framesAtSwitch + 50); // its time may jump instead, before the switch is over
  // The target is in a key frame. From any other, Shaka jumps to the next, and may clear its buffer as it does.
  const oldStart = video.buffered.start(0), target = oldStart - 6 + 0.01, before = frames();
  answerLate();
  // Unless it is paused, as by a drag of its slider, Shaka may jump back to the old buffer before it has cleared that.
  video.pause();
  video.currentTime = target;
  await until(() => !video.buffered.length || video.buffered.start(0) !== oldStart);
  video.play();
  await until(() => video.currentTime > target + 4);
  return video.currentTime < oldStart ? frames() - before : 0;
}

await report(modules, url, async (page) => {
  await page.waitForFunction(playedOrFailed, Number(seconds), { polling: 100 }).catch((error) => console.log(error.message));
  const afterRewind = url.endsWith('#rewind') ? await page.evaluate(rewind) : 0;
  const video = page.locator('video');
  await video.evaluate((element) => { element.controls = false; });
  await video.screenshot({ path: screenshot });
  for (const kind of ['video', 'audio']) {
    const data = await page.evaluate((kind) => btoa(window.appended[kind]?.bytes ?? ''), kind);
    writeFileSync(join(dirname(screenshot), `${kind}.mp4`), data, 'base64');
  }
  return page.evaluate((afterRewind) => ({
    afterRewind,
    began: window.began(),
    offsets: Object.fromEntries(Object.entries(window.appended).map(([kind, { buffer }]) => [kind, buffer.timestampOffset])),
    status: document.querySelector('[role=status]').textContent,
    keySystem: window.player.keySystem(),
    tracks: document.querySelector('tbody').innerText,
    headerBytes: Array.from(document.querySelectorAll('#headers data'), ({ textContent }) => Number(textContent)),
    delay: parseInt(document.querySelector('#delay').textContent) || 0,
  }), afterRewind);
}, { first: prepare });
