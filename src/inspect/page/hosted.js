// Embeds Stately's inspector. It announces itself with a message, and then takes frames by postMessage.

export function embed(url, onConnect) {
  const { origin } = new URL(url);
  const frame = Object.assign(document.createElement('iframe'), { src: url, title: "Stately's inspector" });
  let frames;
  addEventListener('message', (event) => {
    if (event.source !== frame.contentWindow || event.origin !== origin || event.data?.type !== '@statelyai.connected')
      return;
    // A new stream begins with the definitions and the history, which a reloaded frame needs again.
    frames?.close();
    frames = new EventSource('frames');
    frames.onmessage = ({ data }) => frame.contentWindow.postMessage(JSON.parse(data), origin);
    onConnect();
  });
  document.getElementById('hosted').append(frame);
}
