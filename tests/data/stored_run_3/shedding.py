import noma_des


@noma_des.queue_manager
def shed(packet, queue):
    return 0.5 if packet.wait_s > 0.002 else 0.0
