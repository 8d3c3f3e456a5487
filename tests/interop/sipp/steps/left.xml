<!-- The 200 to a REFER that leaves or releases. -->
<recv response="200">
  <action>
    <ereg search_in="hdr" header="Refer-Sub:" regexp="^ *false$" check_it="true" assign_to="_"/>
  </action>
</recv>
