#ifndef brainwarp_Binding_h
#define brainwarp_Binding_h

#include "Casters.h"
#include <string>

// Each file binds one family of classes, under the names that ITK's own wrapping gives them.
namespace itk::brainwarp::python
{
namespace py = pybind11;

void BindObjects(py::module_ & module);
void BindImages(py::module_ & module);
void BindStockTransforms(py::module_ & module);
void BindTransforms(py::module_ & module);
void BindRegularizers(py::module_ & module);
void BindTransformFiles(py::module_ & module);
void BindStockMetrics(py::module_ & module);
void BindMetrics(py::module_ & module);
void BindOptimizers(py::module_ & module);
void BindRegistrationMethods(py::module_ & module);
void BindResampling(py::module_ & module);
void BindFilters(py::module_ & module);
void BindSymmetricRegistration(py::module_ & module);
void BindArrayFunctions(py::module_ & module);

using WithoutGil = py::call_guard<py::gil_scoped_release>;

template <typename T, typename... TBase>
using Class = py::class_<T, TBase..., SmartPointer<T>>;

/** Calls Set<Name>(value) for each keyword. */
py::object Configured(py::object object, const py::kwargs & settings);

/** A class with New(**settings). */
template <typename T, typename TBase>
Class<T, TBase> Concrete(py::module_ & module, const std::string & name)
{
  Class<T, TBase> bound(module, name.c_str());
  bound.def_static("New", [](const py::kwargs & settings) { return Configured(py::cast(T::New()), settings); });
  return bound;
}

/** "D3" for <double, 3>. */
template <unsigned int VDimension>
std::string Named(const std::string & name, const std::string & type = "D")
{
  return name + type + std::to_string(VDimension);
}

/** "IF3IF3" for <Image<float, 3>, Image<float, 3>>. */
template <unsigned int VDimension>
std::string NamedForImages(const std::string & name)
{
  return Named<VDimension>(Named<VDimension>(name, "IF"), "IF");
}

/** ITK trusts the sizes of the arrays that it is given. */
void RequireSize(const char * what, std::size_t given, std::size_t expected);

/** Takes the matrix's memory. */
inline py::array_t<double> ArrayOf(vnl_matrix<double> & matrix)
{
  auto * kept = new vnl_matrix<double>();
  const py::capsule owner(kept, [](void * pointer) { delete static_cast<vnl_matrix<double> *>(pointer); });
  kept->swap(matrix);
  return py::array_t<double>({ kept->rows(), kept->cols() }, kept->data_block(), owner);
}

/** For the form in which ITK's wrapping returns an array through an argument. */
void CopyInto(const Array<double> & values, py::array_t<double> & out);
} // namespace itk::brainwarp::python

/** Set<name> and Get<name> of the class T. */
#define BRAINWARP_PROPERTY(T, name) def("Set" #name, &T::Set##name).def("Get" #name, &T::Get##name)

#endif
