<fmiModelDescription fmiVersion="3.0" modelName="strict" instantiationToken="1">
  <CoSimulation modelIdentifier="strict" canHandleVariableCommunicationStepSize="true"/>
  <TypeDefinitions>
    <EnumerationType name="Mode"><Item name="idle" value="0"/><Item name="fine" value="1000"/></EnumerationType>
  </TypeDefinitions>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent"/>
    <Float64 name="total" valueReference="1" causality="output"><Alias name="sum"/></Float64>
    <Float32 name="fine" valueReference="2" causality="parameter" start="0"/>
    <UInt8 name="level" valueReference="3" causality="input" start="0"><Alias name="height"/></UInt8>
    <Enumeration name="mode" valueReference="4" causality="parameter" declaredType="Mode" start="0"/>
    <Boolean name="on" valueReference="5" causality="parameter" start="false"/>
    <UInt64 name="order" valueReference="6" causality="structuralParameter" start="0"/>
    <UInt64 name="size" valueReference="7" causality="structuralParameter" start="2"/>
    <Binary name="key" valueReference="8" causality="parameter"><Start value="00"/></Binary>
    <UInt16 name="seed" valueReference="9" causality="parameter" start="0"/>
    <Float64 name="pair" valueReference="10" causality="output"><Dimension valueReference="7"/></Float64>
    <Float64 name="nothing" valueReference="20" causality="output"><Dimension start="0"/></Float64>
    <Float64 name="pi" valueReference="21" variability="constant" start="3.14"/>
    <Clock name="tick" valueReference="22" causality="output" intervalVariability="triggered"/>
    <Float64 name="sampled" valueReference="23" causality="output" variability="discrete" clocks="22"/>
  </ModelVariables>
  <ModelStructure><Output valueReference="1"/><Output valueReference="10"/></ModelStructure>
</fmiModelDescription>
