// Unity: put this on a Light. It needs no package, so it also builds for stand-alone headsets.
using System;
using System.Net.WebSockets;
using System.Text;
using System.Threading;
using System.Threading.Tasks;
using UnityEngine;

public class ThetamapLamp : MonoBehaviour
{
    [Serializable]
    class Feedback { public long seq; public float level; public int valid; public int reward; }

    public string address = "ws://127.0.0.1:5571";

    readonly CancellationTokenSource quit = new CancellationTokenSource();
    volatile ClientWebSocket socket;
    string newest;
    Task acknowledging = Task.CompletedTask;

    void Start() => Task.Run(Listen);

    void OnDestroy() => quit.Cancel();

    void Update()
    {
        string text = Interlocked.Exchange(ref newest, null);
        if (text == null) return;
        var feedback = JsonUtility.FromJson<Feedback>(text);
        GetComponent<Light>().intensity = 2 * feedback.level;
        if (acknowledging.IsCompleted && socket.State == WebSocketState.Open)
        {
            var answer = new ArraySegment<byte>(Encoding.UTF8.GetBytes("{\"ack\":" + feedback.seq + "}"));
            acknowledging = socket.SendAsync(answer, WebSocketMessageType.Text, true, quit.Token);
        }
    }

    async Task Listen()
    {
        var buffer = new byte[16384];
        while (!quit.IsCancellationRequested)
        {
            try
            {
                socket = new ClientWebSocket();
                await socket.ConnectAsync(new Uri(address), quit.Token);
                for (int length = 0; socket.State == WebSocketState.Open;)
                {
                    var part = await socket.ReceiveAsync(new ArraySegment<byte>(buffer, length, buffer.Length - length), quit.Token);
                    length += part.Count;
                    if (!part.EndOfMessage || length == 0) continue;
                    Interlocked.Exchange(ref newest, Encoding.UTF8.GetString(buffer, 0, length));
                    length = 0;
                }
            }
            catch (Exception) { await Task.Delay(1000); }  // thetamap is not running yet, or has ended
            socket.Dispose();
        }
    }
}
