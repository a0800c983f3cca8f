#include "Binding.h"

#include <itkCommand.h>
#include <itkVersion.h>
#include <sstream>

namespace itk::brainwarp::python
{
namespace
{
/** Runs a Python function on an event. What it raises passes through ITK to the caller. */
class PythonCommand : public Command
{
public:
  using Self = PythonCommand;
  using Pointer = SmartPointer<Self>;
  itkFactorylessNewMacro(Self);

  void Execute(Object * caller, const EventObject & event) override
  {
    this->Execute(static_cast<const Object *>(caller), event);
  }

  void Execute(const Object * /*caller*/, const EventObject & /*event*/) override
  {
    const py::gil_scoped_acquire gil;
    const py::object running = function; // the function may remove its own observer
    running();
  }

  py::object function;

protected:
  ~PythonCommand() override
  {
    const py::gil_scoped_acquire gil;
    function.release().dec_ref();
  }
};

template <typename TEvent>
void BindEvent(py::module_ & module, const char * name)
{
  py::class_<TEvent, EventObject>(module, name).def(py::init<>());
}
} // namespace

py::object Configured(py::object object, const py::kwargs & settings)
{
  for (const auto & [name, value] : settings)
  {
    object.attr(("Set" + name.cast<std::string>()).c_str())(value);
  }
  return object;
}

void RequireSize(const char * what, std::size_t given, std::size_t expected)
{
  if (given != expected)
  {
    throw py::value_error("Expected " + std::to_string(expected) + " " + what + ", but got " + std::to_string(given) +
                          ".");
  }
}

void CopyInto(const Array<double> & values, py::array_t<double> & out)
{
  auto view = out.mutable_unchecked<1>();
  RequireSize("places in the array", view.size(), values.Size());
  for (py::ssize_t k = 0; k < view.size(); ++k)
  {
    view(k) = values[k];
  }
}

void BindObjects(py::module_ & module)
{
  module.attr("ITK_VERSION") = Version::GetITKVersion();

  py::class_<EventObject>(module, "EventObject").def("GetEventName", &EventObject::GetEventName);
  BindEvent<StartEvent>(module, "StartEvent");
  BindEvent<EndEvent>(module, "EndEvent");
  BindEvent<ProgressEvent>(module, "ProgressEvent");
  BindEvent<IterationEvent>(module, "IterationEvent");
  BindEvent<MultiResolutionIterationEvent>(module, "MultiResolutionIterationEvent");

  Class<Object>(module, "Object")
    .def("GetNameOfClass", &Object::GetNameOfClass)
    .def("GetMTime", &Object::GetMTime)
    .def("Modified", &Object::Modified)
    .def("AddObserver",
         [](Object & self, const EventObject & event, const py::function & function) {
           const auto command = PythonCommand::New();
           command->function = function;
           return self.AddObserver(event, command);
         })
    .def("RemoveObserver", [](Object & self, unsigned long tag) { self.RemoveObserver(tag); })
    .def("RemoveAllObservers", &Object::RemoveAllObservers)
    .def("__str__", [](const Object & self) {
      std::ostringstream text;
      self.Print(text);
      return text.str();
    });
}
} // namespace itk::brainwarp::python
