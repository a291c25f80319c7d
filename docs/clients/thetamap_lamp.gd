# Godot 4: put this on an OmniLight3D.
extends OmniLight3D

@export var address := "ws://127.0.0.1:5571"

var socket := WebSocketPeer.new()
var retry_in := 0.0


func _process(delta: float) -> void:
	socket.poll()
	if socket.get_ready_state() == WebSocketPeer.STATE_CLOSED:
		retry_in -= delta
		if retry_in <= 0.0:
			retry_in = 1.0
			socket.connect_to_url(address)
		return
	var text := ""
	while socket.get_available_packet_count() > 0:
		text = socket.get_packet().get_string_from_utf8()
	if text != "":
		var feedback: Dictionary = JSON.parse_string(text)
		light_energy = 2.0 * feedback["level"]
		socket.send_text(JSON.stringify({"ack": int(feedback["seq"])}))
