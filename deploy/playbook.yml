# Installs or upgrades a fleet from this checkout, and invites each node. See inventory.example.yml.
# The work on each machine is done by install.sh, which also turns off Wi-Fi power saving.
- name: Copy wasn to every machine
  hosts: fusions:nodes
  become: true
  gather_facts: false
  tasks:
    - name: Install Python, which Ansible needs and a minimal Debian lacks
      ansible.builtin.raw: >-
        test -x /usr/bin/python3 ||
        { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends python3; }
      register: python
      changed_when: "'Setting up' in python.stdout"

    - name: Pack the last commit
      delegate_to: localhost
      become: false
      run_once: true
      check_mode: false
      block:
        - name: Make a file for the archive
          ansible.builtin.tempfile:
            suffix: .tar.gz
          register: archive
          changed_when: false
        - name: Write the archive
          ansible.builtin.command:
            argv: [git, archive, --output, "{{ archive.path }}", "{{ wasn_revision | default('HEAD') }}"]
            chdir: "{{ playbook_dir }}/.."
          changed_when: false
        - name: Take its checksum
          ansible.builtin.stat:
            path: "{{ archive.path }}"
          register: packed

    - name: Name the copy after its content
      ansible.builtin.set_fact:
        wasn_source: /usr/local/src/wasn/{{ packed.stat.checksum }}
        wasn_wifi_flags: "{{ ['--keep-wifi-power-save'] if wasn_keep_wifi_power_save | default(false) | bool else [] }}"

    - name: Make a folder for it
      ansible.builtin.file:
        path: "{{ wasn_source }}"
        state: directory
        mode: "755"

    - name: Unpack it
      ansible.builtin.unarchive:
        src: "{{ archive.path }}"
        dest: "{{ wasn_source }}"

    - name: Remove the archive
      delegate_to: localhost
      become: false
      run_once: true
      changed_when: false
      check_mode: false
      ansible.builtin.file:
        path: "{{ archive.path }}"
        state: absent

    - name: Find older copies
      ansible.builtin.find:
        path: /usr/local/src/wasn
        file_type: directory
        excludes: "{{ packed.stat.checksum }}"
      register: older

    - name: Remove older copies
      ansible.builtin.file:
        path: "{{ item }}"
        state: absent
      loop: "{{ older.files | map(attribute='path') }}"

- name: Install the fusions
  hosts: fusions
  become: true
  gather_facts: false
  tasks:
    - name: Run the installer
      ansible.builtin.command:
        argv: "{{ [wasn_source ~ '/deploy/install.sh', '--fusion'] + dashboard_flags + wasn_wifi_flags }}"
      vars:
        dashboard_flags: "{{ ['--dashboard'] if wasn_dashboard | default(false) | bool else [] }}"
      register: installer
      changed_when: "'changed:' in installer.stdout"

- name: Install the nodes
  hosts: nodes
  become: true
  gather_facts: false
  vars:
    node: "{{ wasn_name | default(inventory_hostname_short) }}"
    fusion: "{{ wasn_fusion | default(groups.fusions[0]) }}"
    remote_address: "{{ hostvars[fusion].wasn_address | default(hostvars[fusion].ansible_host) | default(fusion) }}"
    address: "{{ '127.0.0.1' if fusion == inventory_hostname else remote_address }}"
  tasks:
    - name: Make the folder for settings
      ansible.builtin.file:
        path: /etc/wasn/nodes
        state: directory
        mode: "755"

    - name: Look for a token
      ansible.builtin.stat:
        path: /etc/wasn/nodes/{{ node }}.token
        get_checksum: false
      register: token

    # A revoked node still has its token, so it stays out. A fresh SD card gets a new one, which revokes the old.
    - name: Invite a node that has none
      when: not token.stat.exists and not ansible_check_mode
      no_log: true
      block:
        - name: Ask the fusion for a token
          delegate_to: "{{ fusion }}"
          ansible.builtin.command:
            argv: [/usr/local/bin/wasn, invite, "{{ node }}", --replace, --address, "{{ address }}"]
          register: invitation
          changed_when: true
        - name: Store it
          ansible.builtin.copy:
            content: "{{ invitation.stdout }}\n"
            dest: /etc/wasn/nodes/{{ node }}.token
            mode: "600"
          notify: Restart the node

    - name: Write the settings
      when: wasn_settings is defined
      ansible.builtin.copy:
        content: |
          # Written by Ansible, from wasn_settings in the inventory.
          version = 1
          {% for key, value in wasn_settings.items() %}
          {{ key }} = {{ value | to_json(ensure_ascii=false) }}
          {% endfor %}
        dest: /etc/wasn/nodes/{{ node }}.toml
        mode: "644"
      notify: Restart the node

    - name: Run the installer
      ansible.builtin.command:
        argv: "{{ [wasn_source ~ '/deploy/install.sh', '--node', node, '--profile', profile] + wasn_wifi_flags }}"
      vars:
        profile: "{{ wasn_profile | default('pi-usb') }}"
      register: installer
      changed_when: "'changed:' in installer.stdout"

  handlers:
    - name: Restart the node
      ansible.builtin.command:
        argv: [systemctl, try-restart, "wasn-node@{{ node }}"]
        removes: /run/systemd/system # absent in a chroot or an image, where nothing runs
