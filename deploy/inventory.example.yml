# Copy this file, fill in your machines, and run: ansible-playbook -i inventory.yml deploy/playbook.yml
fusions:
  hosts:
    hall:
      ansible_host: hall.local
      wasn_dashboard: true
      # wasn_address: 192.168.1.20  # how the nodes reach it. Default: ansible_host

nodes:
  hosts:
    hall: # a fusion's machine can have a microphone too
    kitchen:
      ansible_host: kitchen.local
      wasn_settings: # instead of a profile: the playbook then keeps the settings file in step
        device: ReSpeaker
        channels: [1, 2]
        wait_for_device: true
        discover: [wlan0]
    bedroom:
      ansible_host: bedroom.local
      wasn_profile: pi-i2s # or respeaker. Default: pi-usb
      # wasn_name: upstairs  # default: the name in this inventory
      # wasn_fusion: hall    # default: the first of the fusions
      # wasn_keep_wifi_power_save: true

all:
  vars:
    ansible_user: pi
