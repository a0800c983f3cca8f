#include "Binding.h"

#include "itkBrainWarpTransformFactory.h"
#include <itkHDF5TransformIOFactory.h>
#include <itkMatlabTransformIOFactory.h>
#include <itkTransform.h>
#include <itkTransformFileReader.h>
#include <itkTransformFileWriter.h>
#include <itkTxtTransformIOFactory.h>
#include <mutex>

namespace itk::brainwarp::python
{
namespace
{
void RegisterFormats()
{
  static std::once_flag once;
  std::call_once(once, [] {
    HDF5TransformIOFactory::RegisterOneFactory();
    MatlabTransformIOFactory::RegisterOneFactory();
    TxtTransformIOFactory::RegisterOneFactory();
    BrainWarpTransformFactory::RegisterTransforms();
  });
}

/** As the most derived class that is bound, or else as a plain transform of its dimension. */
py::object ToPython(TransformBaseTemplate<double> * transform)
{
  if (auto * planar = dynamic_cast<Transform<double, 2, 2> *>(transform))
  {
    return py::cast(SmartPointer(planar));
  }
  if (auto * solid = dynamic_cast<Transform<double, 3, 3> *>(transform))
  {
    return py::cast(SmartPointer(solid));
  }
  throw py::value_error("The file holds a " + transform->GetTransformTypeAsString() +
                        ", which is neither 2-D nor 3-D.");
}
} // namespace

void BindTransformFiles(py::module_ & module)
{
  Concrete<BrainWarpTransformFactory, Object>(module, "BrainWarpTransformFactory")
    .def_static("RegisterTransforms", &BrainWarpTransformFactory::RegisterTransforms);

  module.def("read_transforms", [](const std::string & path) {
    RegisterFormats();
    const auto reader = TransformFileReaderTemplate<double>::New();
    reader->SetFileName(path);
    reader->Update();
    py::list transforms;
    for (const auto & transform : *reader->GetTransformList())
    {
      transforms.append(ToPython(transform));
    }
    return transforms;
  });

  module.def("write_transforms",
             [](const std::vector<const Object *> & transforms, const std::string & path, bool compress) {
               RegisterFormats();
               const auto writer = TransformFileWriterTemplate<double>::New();
               for (const Object * transform : transforms)
               {
                 if (dynamic_cast<const TransformBaseTemplate<double> *>(transform) == nullptr)
                 {
                   throw py::type_error("Only transforms can be written.");
                 }
                 writer->AddTransform(transform);
               }
               writer->SetFileName(path);
               writer->SetUseCompression(compress);
               writer->Update();
             });
}
} // namespace itk::brainwarp::python
